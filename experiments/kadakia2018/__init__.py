"""The 2018 draft of Kadakia & Emonet's paper."""
