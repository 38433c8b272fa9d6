"""Reading and writing the files of HTK and Kaldi."""
