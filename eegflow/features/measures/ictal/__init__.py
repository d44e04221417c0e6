"""What a reader of EEG looks for in a seizure, and in what mimics one."""
