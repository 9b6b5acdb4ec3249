/** Columns of text, aligned. A missing cell shows as a dash, and a control character as a space. */
export function table(headings: string[], rows: (string | number | undefined)[][]): string {
  const lines = [headings, ...rows.map((row) => row.map((cell) => String(cell ?? '-').replace(/\p{Cc}/gu, ' ')))];
  const widths = headings.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join('   ').trimEnd()).join('\n');
}
