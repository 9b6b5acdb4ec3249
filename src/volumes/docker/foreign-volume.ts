import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { callEngine, type EngineVolume } from '../../client/engine.js';
import { ignoring } from '../../common/errors.js';
import { HOST_ROOT, resolveHostPath } from '../../linux/host.js';
import type { Engine } from './engine.js';

/** Gets at the files of a volume that another driver serves. */

const IMAGE = 'tsvol-reader';
const EMPTY_TAR = Buffer.alloc(1024);
/** Enough of the host for its own `sleep` to run, so that no image need be pulled. */
const HOST_DIRECTORIES = ['/bin', '/lib', '/lib64', '/usr'];
const CLEAN_UP_MS = 30_000;

/** Runs `read` on a directory that has them. Only a plain `local` volume has one with no container running. */
export async function withForeignVolume<T>(
  engine: Engine,
  name: string,
  volume: EngineVolume,
  read: (directory: string) => Promise<T>,
): Promise<T> {
  if (volume.Driver === 'local' && Object.keys(volume.Options ?? {}).length === 0) {
    return read(await resolveHostPath(volume.Mountpoint));
  }
  const container = `/containers/${readerOf(name)}`;
  try {
    await callEngine(engine, 'POST', `/images/create?fromSrc=-&repo=${imageFor(name)}`, EMPTY_TAR);
    await callEngine(engine, 'POST', `/containers/create?name=${readerOf(name)}`, await describeReader(name));
    await callEngine(engine, 'POST', `${container}/start`);
    const { State } = (await callEngine(engine, 'GET', `${container}/json`)) as { State: { Pid: number } };
    return await read(join(HOST_ROOT, `proc/${State.Pid}/root/volume`));
  } finally {
    await removeReader({ ...engine, signal: AbortSignal.timeout(CLEAN_UP_MS) }, name);
  }
}

/** Also for one that a killed daemon has left. */
export async function removeReader(engine: Engine, name: string): Promise<void> {
  await callEngine(engine, 'DELETE', `/containers/${readerOf(name)}?force=1`).catch(ignoring('NOT_FOUND'));
  await callEngine(engine, 'DELETE', `/images/${imageFor(name)}`).catch(ignoring('NOT_FOUND'));
}

function readerOf(name: string): string {
  return `${IMAGE}-${name}`;
}

function imageFor(name: string): string {
  return `${IMAGE}:${createHash('sha256').update(name).digest('hex').slice(0, 12)}`;
}

async function describeReader(name: string): Promise<object> {
  const binds = [];
  for (const path of HOST_DIRECTORIES) {
    if (await resolveHostPath(path).catch(ignoring('ENOENT')))
      binds.push({ Type: 'bind', Source: path, Target: path, ReadOnly: true });
  }
  const volume = { Type: 'volume', Source: name, Target: '/volume', ReadOnly: true, VolumeOptions: { NoCopy: true } };
  return {
    Image: imageFor(name),
    Cmd: ['/bin/sleep', '365d'],
    HostConfig: { Mounts: [...binds, volume], NetworkMode: 'none', CapDrop: ['ALL'], SecurityOpt: ['label=disable'] },
  };
}
