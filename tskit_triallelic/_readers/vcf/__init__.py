"""From VCF records to allele counts: stream, count, polarise and filter."""
