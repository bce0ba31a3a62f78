//! The arguments that name a trace and say how to read it.
