// "tsrun cp", with the rules of "docker cp".
import { lstat, open, realpath } from 'node:fs/promises';
import { basename, dirname, posix, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ignoring, quote } from '../../common/errors.js';
import { isWithin } from '../../linux/paths.js';
import { copyOut } from '../../linux/tree/copy-out.js';
import { pack } from '../../linux/tree/pack.js';
import { listPart, parsePart } from '../../linux/tree/part.js';
import { unpack } from '../../linux/tree/unpack.js';
import { withRootfs } from '../containers/capture.js';
import { pidOf } from '../containers/describe.js';
import { type Container, findContainer } from '../containers/record.js';
import { rootfsOf } from '../containers/rootfs.js';
import { interruptibly } from '../interruption.js';
import { invalid } from '../mounts/mount.js';
import { isAlive } from '../oci/runc.js';

/** A path in a container, whose root is mounted at `root`. */
interface Inside {
  root: string;
  path: string;
}

export async function cp(
  source: string,
  destination: string,
  { archive = false }: { archive?: boolean },
): Promise<void> {
  const [from, to] = [splitOperand(source), splitOperand(destination)];
  const inside = from ?? to;
  if (!inside || (from && to)) throw invalid('exactly one side must be in a container', 'write it as CONTAINER:PATH');
  // The working directory changes later. A slash or a dot at the end has a meaning.
  const given = from ? destination : source;
  const host = given === '-' || given.startsWith('/') ? given : `${process.cwd()}/${given}`;
  const container = findContainer(inside.reference);
  const { path } = inside;
  await withRootfs(container, async ({ isRunning }) => {
    // Holding the directory keeps a pid that is used again from leading anywhere else.
    const root = await open(isRunning ? `/proc/${pidOf(container.id)}/root` : rootfsOf(container.id));
    try {
      if (isRunning && !(await isAlive(container.id))) throw invalid(`${container.name} has just ended`, 'try again');
      if (!isRunning) refuseMounts(container, path);
      const where = { root: `/proc/${process.pid}/fd/${root.fd}/.`, path };
      await interruptibly((signal) => (from ? fromContainer : intoContainer)(where, host, { own: !archive, signal }));
    } finally {
      await root.close();
    }
  });
}

interface Copying {
  own: boolean;
  signal: AbortSignal;
}

async function fromContainer({ root, path }: Inside, host: string, { own, signal }: Copying): Promise<void> {
  const part = { ...parsePart(path), root: true };
  const archive = pack(root, { part, signal, image: true });
  if (host === '-') await pipeline(archive, process.stdout, { end: false });
  else await copyOut({ open: () => Promise.resolve(archive), name: part.only, own }, host);
}

async function intoContainer({ root, path }: Inside, host: string, work: Copying): Promise<void> {
  const isDirectory = await listPart(root, { below: `${path}/.`, root: true }, work.signal).then(
    () => true,
    ignoring('NOT_FOUND'),
  );
  if (host === '-') {
    await unpack(process.stdin, root, { ...work, image: true, into: { below: path, root: true } });
    return;
  }
  const present = await lstat(host).catch(ignoring('ENOENT', 'ENOTDIR'));
  if (!present) throw invalid(`there is no ${quote(host)}`, 'check the path');
  if (!isDirectory && path.endsWith('/') && !present.isDirectory()) {
    throw invalid(`the container has no directory ${quote(path)}`, 'make it first');
  }
  const source = /\/\.?$/.test(host) ? await realpath(host) : resolve(host);
  const isContent = isDirectory && /\/\.\/*$/.test(host);
  const { below, only: as } = isDirectory ? { below: path, only: undefined } : parsePart(path);
  const part = isContent ? { below: '' } : { below: '', only: basename(source), as: as ?? basename(resolve(host)) };
  const archive = pack(isContent ? source : await realpath(dirname(source)), {
    part,
    signal: work.signal,
    image: true,
  });
  await unpack(archive, root, { ...work, image: true, into: { below, root: true } });
}

/** A path of the host's may have a colon if it starts with "/" or ".". */
function splitOperand(text: string): { reference: string; path: string } | undefined {
  const [, reference, path = ''] = /^([^./:][^:]*):(.*)$/s.exec(text) ?? [];
  return reference === undefined ? undefined : { reference, path: `/${path}` };
}

/** Otherwise the copy would read, or write to, the directory that the mount hides. */
function refuseMounts({ name, mounts }: Container, given: string): void {
  const path = posix.resolve(given);
  const mount = mounts.find(({ destination }) => isWithin(path, destination));
  if (!mount) return;
  throw invalid(
    `${mount.destination} is a mount, which ${name} has only while it runs`,
    `run "tsrun start ${name}" first`,
  );
}
