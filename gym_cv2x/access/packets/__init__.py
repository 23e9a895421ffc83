"""What the protocols with packet traffic share: arrivals, links, the tally and the totals."""
