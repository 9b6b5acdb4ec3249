// --mount. Its text may hold a password, so no error repeats it.
import { posix, resolve } from 'node:path';
import { quote } from '../../common/errors.js';
import { parseBoolean, parseSize } from '../../common/units.js';
import type { BindMount, DriverOptions, Mount, TmpfsMount, VolumeMount } from './mount.js';
import { invalid, parseDestination, parseDriverOptions, parseVolumeName, PROPAGATIONS, splitPair } from './mount.js';
import { anonymousVolume } from './short-flags.js';

const ALIASES = new Map(Object.entries({ src: 'source', dst: 'target', destination: 'target', ro: 'readonly' }));
const SWITCHES = ['readonly', 'volume-nocopy'];
const COMMON_KEYS = ['type', 'source', 'target', 'readonly', 'consistency'];
const TYPED_KEYS = [
  ...['volume-driver', 'volume-opt', 'volume-nocopy', 'volume-subpath'],
  ...['bind-propagation', 'tmpfs-size', 'tmpfs-mode'],
];
const QUOTING = `quote a whole field that holds a comma: --mount 'dst=/d,"volume-opt=o=a,b"'`;

type Fields = Map<string, string>;
type Placement = Pick<Mount, 'destination' | 'readOnly'>;

export function parseMountFlag(text: string): { mount: Mount; options: DriverOptions } {
  const pairs = parsePairs(text);
  const fields: Fields = new Map(pairs);
  const type = fields.get('type')?.toLowerCase() ?? 'volume';
  if (type !== 'volume' && type !== 'bind' && type !== 'tmpfs') {
    throw invalid(`${quote(type)} is not a mount type`, 'use volume, bind or tmpfs');
  }
  const foreign = TYPED_KEYS.find((key) => fields.has(key) && !key.startsWith(type));
  if (foreign) throw invalid(`${foreign} does not go with type=${type}`, 'leave it out, or change the type');
  const target = fields.get('target');
  if (!target) throw invalid('--mount has no destination', 'add one, as in dst=/data');

  const placement = { destination: parseDestination(target), readOnly: parseBoolean(fields.get('readonly') ?? '0') };
  const options = parseDriverOptions(pairs.filter(([key]) => key === 'volume-opt').map(([, value]) => value));
  return { mount: { volume, bind, tmpfs }[type](fields, placement), options };
}

function volume(fields: Fields, placement: Placement): VolumeMount {
  const name = fields.get('source');
  const subpath = fields.get('volume-subpath') || undefined;
  if (!name && (placement.readOnly || subpath)) {
    throw invalid('an anonymous volume cannot be read-only or have a subpath', 'name it with src=NAME');
  }
  if (subpath && /^(\/|\.\.(\/|$))/.test(posix.normalize(subpath))) {
    throw invalid(`the subpath ${quote(subpath)} leaves the volume`, "write it relative to the volume's root");
  }
  return {
    ...anonymousVolume(placement.destination, fields.get('volume-driver') || undefined),
    ...(name && { name: parseVolumeName(name), anonymous: false }),
    ...placement,
    copy: !parseBoolean(fields.get('volume-nocopy') ?? '0'),
    subpath,
  };
}

function bind(fields: Fields, placement: Placement): BindMount {
  const source = fields.get('source') ?? '';
  if (!/^[./]/.test(source)) {
    throw invalid(`the bind source ${quote(source)} is not a host path`, 'give src=PATH, starting with "/" or "./"');
  }
  const propagation = fields.get('bind-propagation')?.toLowerCase() ?? 'rprivate';
  if (!PROPAGATIONS.includes(propagation)) {
    throw invalid(`${quote(propagation)} is not a bind propagation`, `use one of ${PROPAGATIONS.join(', ')}`);
  }
  return { type: 'bind', source: resolve(source), ...placement, propagation, create: false };
}

function tmpfs(fields: Fields, placement: Placement): TmpfsMount {
  if (fields.get('source')) throw invalid('a tmpfs has no source', 'leave out src');
  const [size, mode] = [fields.get('tmpfs-size'), fields.get('tmpfs-mode')];
  if (mode !== undefined && !/^0*[0-7]{1,4}$/.test(mode)) {
    throw invalid(`${quote(mode)} is not a mode`, 'write it in octal, as in tmpfs-mode=1770');
  }
  const options = [...(size === undefined ? [] : [`size=${parseSize(size)}`]), ...(mode ? [`mode=${mode}`] : [])];
  return { type: 'tmpfs', ...placement, options };
}

function parsePairs(text: string): [key: string, value: string][] {
  let previous = '';
  return splitCsv(text).map((field, index) => {
    const [given, value] = splitPair(field);
    const spelling = given.trim().toLowerCase();
    const key = ALIASES.get(spelling) ?? spelling;
    if (!COMMON_KEYS.includes(key) && !TYPED_KEYS.includes(key)) {
      if (previous === 'volume-opt') throw invalid(`field ${index + 1} of --mount has an unknown key`, QUOTING);
      throw invalid(`--mount has no key ${quote(given)}`, `use type, src, dst, ro, ${TYPED_KEYS.join(', ')}`);
    }
    if (value === undefined && !SWITCHES.includes(key)) throw invalid(`${key} has no value`, `write ${key}=VALUE`);
    previous = key;
    return [key, value ?? ''];
  });
}

/** One CSV record: a field is bare, or wholly in quotes with any quote inside it doubled. */
function splitCsv(text: string): string[] {
  const field = /(?:"((?:[^"]|"")*)"|([^",]*))(,|$)/y;
  const fields: string[] = [];
  for (;;) {
    const [match, quoted, bare = '', separator] = field.exec(text) ?? [];
    if (match === undefined) throw invalid(`field ${fields.length + 1} of --mount has a stray quote`, QUOTING);
    fields.push(quoted?.replaceAll('""', '"') ?? bare);
    if (!separator) return fields;
  }
}
