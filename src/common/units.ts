import { quote, TsvolError } from './errors.js';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

const PREFIXES = ['', 'K', 'M', 'G', 'T', 'P'];

/** Bytes from `1g`, `1GB`, `1 GiB`, `0.5G` or a bare number. Every unit is binary, as in Docker. */
export function parseSize(text: string): number {
  const [, number, prefix = ''] = /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])i?)?b?$/i.exec(text.trim()) ?? [];
  const bytes = Math.floor(Number(number) * 1024 ** PREFIXES.indexOf(prefix.toUpperCase()));
  if (!Number.isSafeInteger(bytes)) {
    throw new TsvolError('INVALID', `${quote(text)} is not a size`, { hint: 'write it like 512M, 1.5G or 2T' });
  }
  return bytes;
}

export function formatSize(bytes: number): string {
  const power = PREFIXES.findLastIndex((_, index) => bytes >= 1024 ** index);
  if (power <= 0) return `${bytes} B`;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${PREFIXES[power] ?? ''}iB`;
}

const LONGEST_DAYS = 36_500;
const DURATION_UNITS: [spelling: RegExp, seconds: number][] = [
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, 60],
  [/^(h|hrs?|hours?)$/, 3600],
  [/^(d|days?)$/, 86_400],
  [/^(w|weeks?)$/, 604_800],
];

/** Seconds from `90`, `90s`, `5 min`, `1h30m` or `2d`. */
export function parseDuration(text: string): number {
  const compact = text.trim().toLowerCase();
  const parts = /^\d+(\.\d+)?$/.test(compact) ? [`${compact}s`] : compact.split(/(?<=[a-z])\s*(?=\d)/);
  let total = 0;
  for (const part of parts) {
    const [, number, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(part) ?? [];
    total += Number(number) * (DURATION_UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? NaN);
  }
  if (Number.isNaN(total)) {
    throw new TsvolError('INVALID', `${quote(text)} is not a duration`, { hint: 'write it like 30s, 5m, 1h or 7d' });
  }
  if (total > LONGEST_DAYS * 86_400) {
    throw new TsvolError('INVALID', `${quote(text)} is too long`, { hint: `give at most ${LONGEST_DAYS}d` });
  }
  return total;
}

/** As `parseDuration`, where taking a bare 24 for seconds would cost data. */
export function parseDurationWithUnit(text: string): number {
  const seconds = parseDuration(text);
  if (seconds === 0 || /[a-z]/i.test(text)) return seconds;
  throw new TsvolError('INVALID', `${quote(text)} has no unit`, { hint: `write it like ${seconds}h or ${seconds}m` });
}

/** True for an empty text, so that a flag can stand alone. */
export function parseBoolean(text: string): boolean {
  if (/^(true|yes|on|1|t|)$/i.test(text.trim())) return true;
  if (/^(false|no|off|0|f)$/i.test(text.trim())) return false;
  throw new TsvolError('INVALID', `${quote(text)} is not a boolean`, { hint: 'write true or false' });
}
