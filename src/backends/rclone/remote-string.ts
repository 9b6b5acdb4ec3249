/** rclone's way to write a remote: `name:path`, `:type:path`, and either with `,key=value` before the last colon. */
import { TsvolError } from '../../common/errors.js';
import { MASK } from '../option-kinds.js';

export interface RemoteString {
  /** A name in the configuration file, or a type if `isType`. */
  name: string;
  isType: boolean;
  parameters: Record<string, string>;
  path: string;
}

const NAME = String.raw`[\p{L}\p{N}_.+@][\p{L}\p{N}_.+@ -]*`;
const PARAMETER = String.raw`,([\w.]+)(?:=(?:"((?:[^"]|"")*)"|'((?:[^']|'')*)'|((?:[^,:"'][^,:]*)?)))?`;
const WHOLE = new RegExp(`^(?<colon>:?)(?<name>${NAME})(?<list>(?:${PARAMETER})*):(?<path>.*)$`, 'su');

export function tryParseRemote(text: string): RemoteString | undefined {
  const { colon, name, list = '', path = '' } = WHOLE.exec(text)?.groups ?? {};
  if (name === undefined) return undefined;
  const pairs = [...list.matchAll(new RegExp(PARAMETER, 'gu'))].map((match: (string | undefined)[]) => {
    const [, key = '', double, single, bare] = match;
    return [key, double?.replaceAll('""', '"') ?? single?.replaceAll("''", "'") ?? bare ?? 'true'] as const;
  });
  return { name, isType: colon === ':', parameters: Object.fromEntries(pairs), path };
}

/** The error never quotes the text, which may hold secrets. */
export function parseRemote(text: string): RemoteString {
  const remote = tryParseRemote(text);
  if (remote) return remote;
  throw new TsvolError('INVALID', 'it is not an rclone remote', {
    hint: 'write it like name:bucket/prefix or :s3:bucket; for a directory of the host, use mountpoint=',
  });
}

/** Hides all parameters, since a value with a missing quote spills over into the path. */
export function maskRemotes(text: string): string {
  return text.replace(/,[\w.]+=.*/s, `,${MASK}`);
}
