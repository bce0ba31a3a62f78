//! The recorder, and the file format that it writes.
