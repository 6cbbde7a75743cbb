"""The Gymnasium environments and the traffic that they simulate."""
