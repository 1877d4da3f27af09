//! What a correction costs, and a long one beside the stream.
