//! What to change in a program, and what the change would gain.
