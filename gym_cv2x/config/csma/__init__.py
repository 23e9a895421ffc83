"""The parameters of IEEE 802.11p, and what follows from them for each class of vehicle."""
