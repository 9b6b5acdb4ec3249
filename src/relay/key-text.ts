export const ARMOUR = /-----BEGIN ([A-Z ]*PRIVATE KEY)-----(.*?)-----END \1-----/s;

/** Undoes what pasting does to a key: indentation, blank lines, and text around it. */
export function tidyKey(text: string): string {
  const [, label, body = ''] = ARMOUR.exec(text) ?? [];
  if (label === undefined) return text.trim();
  const lines = body.split('\n').map((line) => line.trim());
  const headers = lines.filter((line) => line.includes(':'));
  const encoded = lines.filter((line) => !line.includes(':')).flatMap((line) => line.match(/\S+/g) ?? []);
  return armoured(label, [...headers, ...(headers.length > 0 ? [''] : []), ...encoded]);
}

export function armoured(label: string, lines: string[]): string {
  return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`].join('\n');
}
