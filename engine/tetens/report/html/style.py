"""The style sheets. The shared rules are scoped, so that they leave a notebook's own alone."""

_RULES = """
& { color: #1b2430; background: #fff; font-variant-numeric: tabular-nums;
    font: 13px/1.45 "Segoe UI", "Helvetica Neue", Arial, "Liberation Sans", sans-serif }
& p { margin: 8px 0 }
& .note { color: #56616f; font-size: 11.5px }
& .nothing { padding: 14px; color: #56616f; background: #f3f5f8 }
& .caution { margin: 10px 0; padding: 7px 12px; font-size: 12px; background: #fdf6e6;
    border-left: 3px solid #e0a030; overflow-wrap: anywhere }
& ul { margin: 2px 0; padding-left: 18px }
& .cards { display: flex; flex-wrap: wrap; gap: 8px; margin: 14px 0 10px }
& .cards > div { flex: 1 1 26%; padding: 9px 12px; background: #f3f5f8 }
& .cards > div:first-child { color: #fff; background: #1f4e79 }
& .cards span, & .cards small { display: block; font-size: 11.5px; opacity: .8 }
& .cards strong { display: block; font-size: 19px; font-weight: 600; white-space: nowrap }
& .table { margin: 10px 0 14px; overflow-x: auto }
& table { width: 100%; border-collapse: collapse; table-layout: auto; font-size: 11.5px;
    color: inherit; font-variant-numeric: tabular-nums }
& th, & td { padding: 3px 0 3px 10px; text-align: right; background: #fff }
& th { color: #56616f; font-weight: 600; vertical-align: bottom; border-bottom: 1px solid #1b2430 }
& td { white-space: nowrap; vertical-align: top; border-bottom: 1px solid #e3e7ec }
& .text { min-width: 46px; text-align: left; white-space: normal; overflow-wrap: anywhere }
& .text:first-child { padding-left: 0; white-space: pre-wrap }
& .total td { font-weight: 600; border-top: 1px solid #1b2430; border-bottom: 0 }
& dl { display: grid; grid-template-columns: 150px 1fr; gap: 3px 12px; margin: 8px 0;
    font-size: 12px; overflow-wrap: anywhere }
& dt { grid-column: 1; float: none; width: auto; font-weight: 400; color: #56616f }
& dd { grid-column: 2; float: none; width: auto; margin: 0 }
& .legend { margin: 0 0 -15px; text-align: right; font-size: 11.5px }
& .legend .key { margin-left: 14px }
& .key { display: inline-flex; align-items: baseline }
& .swatch { flex: none; width: 10px; height: 10px; margin-right: 6px }
& .chart { display: block; width: 100%; font-size: 10.5px }
& .chart text { fill: #56616f }
& .axis { stroke: #8a94a1 }
& .grid { stroke: #e3e7ec }
& .zero { stroke: #1b2430; stroke-width: .8 }
& .net { fill: none; stroke: #1b2430; stroke-width: 1.8; stroke-linecap: round;
    stroke-linejoin: round }
& .density { fill: #dbe8f4; stroke: #1f4e79; stroke-width: 1.2 }
& .tail { fill: #a8432f; opacity: .3 }
& line.mean { stroke: #1f4e79; stroke-width: 1.2 }
& line.fund { stroke: #a8432f; stroke-width: 1.2; stroke-dasharray: 4 2 }
& .chart text.mean { fill: #1f4e79; font-weight: 600 }
& .chart text.fund { fill: #a8432f; font-weight: 600 }
& .normal { fill: none; stroke: #e0a030; stroke-width: 1.8 }
& circle.fund { fill: #a8432f }
"""

SHARED = _RULES.replace("&", ".tetens")
NOTEBOOK = SHARED + ".tetens { max-width: 760px; padding: 4px 16px }\n"
PAGE = (
    SHARED
    + """
html { background: #e9ecf0; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { max-width: 760px; margin: 24px auto; padding: 36px 44px }
header { padding-bottom: 6px; border-bottom: 3px solid #1f4e79; overflow-wrap: anywhere }
h1 { margin: 0; font: 28px/1.2 Georgia, "Liberation Serif", serif; color: #1f4e79 }
h2 { margin: 24px 0 6px; font: 18px/1.3 Georgia, "Liberation Serif", serif; color: #1f4e79 }
code, pre { font: 11px/1.4 Consolas, Menlo, "Liberation Mono", monospace; color: #56616f }
code { display: block }
.pair { white-space: nowrap }
pre { white-space: pre-wrap; overflow-wrap: anywhere }
summary { cursor: pointer; color: #1f4e79 }
@media screen and (max-width: 700px) {
    body { margin: 0; padding: 16px }
    .tetens .legend { margin: 0 }
}
@page { size: A4; margin: 14mm 15mm 16mm;
    @bottom-right { content: counter(page) " of " counter(pages); font: 9px Arial, sans-serif } }
@media print {
    html { background: none }
    body { max-width: none; margin: 0; padding: 0 }
    .tetens .table { overflow: visible }
    section:not(#groups), .table, .cards, tr { break-inside: avoid }
    h2, h2 + p { break-after: avoid }
    .note { break-before: avoid }
    details { display: none }
}
"""
)
