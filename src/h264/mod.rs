//! All that the standard fixes, once, for the encoder and the decoder. Clause numbers are those of ITU-T H.264.
