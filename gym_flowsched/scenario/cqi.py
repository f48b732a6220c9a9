"""The bits a second and hertz that each channel quality indicator (CQI), 0 to 15, stands for."""

# Bits a symbol, and code rates in 1024ths: 3GPP TS 36.213, Tables 7.2.3-1 and 7.2.3-2.
_CODE_RATES = {
    "cqi": {
        2: (78, 120, 193, 308, 449, 602),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873, 948),
    },
    "cqi-256qam": {
        2: (78, 193, 449),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873),
        8: (711, 797, 885, 948),
    },
}

CQI_EFFICIENCY = {
    name: (0.0, *(bits * rate / 1024 for bits, rates in table.items() for rate in rates))
    for name, table in _CODE_RATES.items()
}
