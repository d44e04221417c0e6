"""From recorded channels to windows: electrode names, montages, filters, resampling and window plans."""
