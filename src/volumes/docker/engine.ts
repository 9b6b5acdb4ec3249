import { callEngine, engineSocket, type EngineVolume } from '../../client/engine.js';
import { ignoring } from '../../common/errors.js';
import { resolveFutureHostPath } from '../../linux/host.js';

/** What the volume rules ask of this host's Docker. */

export interface Container {
  name: string;
  isRunning: boolean;
}

/** The engine's socket, as a path of this process. One that is missing fails at the first call. */
export function hostEngine(socket = engineSocket()): Promise<string> {
  return resolveFutureHostPath(socket);
}

export interface Engine {
  socketPath: string;
  signal: AbortSignal;
}

export async function inspectAtEngine(engine: Engine, name: string): Promise<EngineVolume | undefined> {
  return (await callEngine(engine, 'GET', `/volumes/${name}`).catch(ignoring('NOT_FOUND'))) as EngineVolume | undefined;
}

export async function driverAtEngine(engine: Engine, name: string): Promise<string | undefined> {
  const { Volumes } = (await callEngine(engine, 'GET', '/volumes')) as {
    Volumes: (EngineVolume & { Name: string })[] | null;
  };
  return Volumes?.find(({ Name }) => Name === name)?.Driver;
}

/** The driver's name does not tell, since a plugin can be installed under any. */
export function isServedByTsvol(volume: EngineVolume): boolean {
  return volume.Status?.RemoveDeletes !== undefined;
}

/** Stopped ones too. */
export async function containersWith(engine: Engine, name: string): Promise<Container[]> {
  const filters = encodeURIComponent(JSON.stringify({ volume: { [name]: true } }));
  const found = (await callEngine(engine, 'GET', `/containers/json?all=1&filters=${filters}`)) as {
    Names: string[];
    State: string;
  }[];
  return found.map(({ Names: [first = ''], State }) => ({
    name: first.slice(1),
    isRunning: !['created', 'exited', 'dead'].includes(State),
  }));
}
