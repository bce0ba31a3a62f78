//! Trace files as people save them.
