/** One record of RFC 4180. */
export function csvRecord(cells: readonly string[]): string {
  return `${cells.map(csvCell).join(',')}\r\n`;
}

function csvCell(text: string): string {
  // A spreadsheet would run such a cell as a formula. An apostrophe keeps it text.
  const escaped = /^[=+\-@\t\r\n]/.test(text) ? `'${text}` : text;
  // Some spreadsheets also split at semicolons and tabs.
  return /[",;\t\r\n]/.test(escaped) ? `"${escaped.replaceAll('"', '""')}"` : escaped;
}
