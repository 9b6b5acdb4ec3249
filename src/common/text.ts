import { isUtf8 } from 'node:buffer';

/** A file's text as an editor saved it: UTF-8 or UTF-16, with any byte-order mark gone and line ends as `\n`. */
export function decodeText(bytes: Buffer): string {
  return decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, '\n');
}

function decode(bytes: Buffer): string {
  if (bytes.length % 2 !== 0 || (isUtf8(bytes) && !bytes.includes(0))) return bytes.toString();
  if (bytes[0] === 0xfe || bytes[0] === 0) return bytes.swap16().toString('utf16le');
  return bytes.toString(bytes[0] === 0xff || bytes[1] === 0 ? 'utf16le' : 'utf8');
}
