//! Keeps a farsight cache coherent with a PostgreSQL table.
