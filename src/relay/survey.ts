import { constants } from 'node:fs';
import { TsvolError } from '../common/errors.js';
import type { Directories, IdMaps, ServerFacts } from './messages.js';
import type { Link } from './sftp/link.js';
import { type Attributes, FXP, Reader, typeOf } from './sftp/packets.js';
import { findDirectory } from './sftp/remote-directory.js';

export interface Survey {
  /** The remote directory, as an SFTP string. */
  root: string;
  facts: ServerFacts;
}

const LIMITS = 'limits@openssh.com';
/** The most that sshfs will read or write in one request. */
export const LARGEST_REQUEST = 65_536;

/** Checks the volume's directory, and gathers what sshfs must be told when it starts. */
export async function survey(link: Link, { path, idMaps }: { path: string; idMaps: IdMaps }): Promise<Survey> {
  const [{ root, attributes }, home, largeRequests] = await Promise.all([
    findDirectory(link, path),
    link.stat('.'),
    takesLargeRequests(link),
  ]);
  const directory = ownerAndMode(attributes);
  requireMapped(directory, idMaps);
  const extensions = Object.fromEntries(link.extensions);
  return {
    root,
    facts: { extensions, largeRequests, home: home && ownerAndMode(home), directories: { '': directory } },
  };
}

function ownerAndMode({ uid = 0, gid = 0, mode = constants.S_IFDIR | 0o755 }: Attributes): Directories[string] {
  return { uid, gid, mode };
}

/** Only if the server says so. sshfs would mistake a shortened read for the file's end. */
async function takesLargeRequests(link: Link): Promise<boolean> {
  if (!link.extensions.has(LIMITS)) return false;
  const reply = await link.ask(FXP.EXTENDED, LIMITS);
  if (typeOf(reply) !== FXP.EXTENDED_REPLY) return false;
  const reader = new Reader(reply);
  const [, read, write] = [reader.uint64(), reader.uint64(), reader.uint64()];
  return Math.min(read, write) >= LARGEST_REQUEST;
}

/** sshfs would answer every call on the volume with EPERM. */
function requireMapped(directory: Directories[string], maps: IdMaps): void {
  for (const kind of ['uid', 'gid'] as const) {
    const id = directory[kind];
    if (!maps.strict || (maps[kind]?.some(([, remote]) => remote === id) ?? true)) continue;
    throw new TsvolError('INVALID', `the remote directory has ${kind} ${id}, which ${kind}file does not map`, {
      hint: `add a line like root:${id} to it, or give nomap=ignore`,
    });
  }
}
