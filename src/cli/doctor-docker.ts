import { existsSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { askEngine, engineSocket } from '../client/engine.js';
import { DEFAULT_SOCKET, isListening, PLUGIN_SOCKETS } from '../client/find-socket.js';
import { callJson } from '../client/http.js';
import { describeError, hasCode, ignoring, TsvolError } from '../common/errors.js';
import { type Finding, inTime, isInstalled } from './doctor-finding.js';
import { findHiddenVolumes } from './doctor-hidden.js';

interface ManagedPlugin {
  Name: string;
  Enabled: boolean;
  Config: { Interface: { Socket: string } };
}

const MANAGED_NAME = 'tsvol:latest';

/** Where Docker looks for a plugin that it does not manage, in its order. */
const ADDRESS_FILES = [
  DEFAULT_SOCKET,
  `${PLUGIN_SOCKETS}/tsvol/tsvol.sock`,
  ...['/etc/docker/plugins', '/usr/lib/docker/plugins'].flatMap((directory) =>
    ['tsvol.spec', 'tsvol/tsvol.spec', 'tsvol.json', 'tsvol/tsvol.json'].map((name) => `${directory}/${name}`),
  ),
];

/** Follows the name "tsvol" as the running engine would, and the names of its volumes. Finds nothing without Docker. */
export async function checkDocker(volumes: string[]): Promise<Finding[]> {
  const engine = engineSocket();
  try {
    if (!(await isListening(engine))) return await checkStoppedEngine(engine);
    const reply = await inTime(engine, (signal) => askEngine('/plugins', signal));
    // Podman's stand-in for Docker's socket has no such route.
    const plugins = Array.isArray(reply) ? (reply as ManagedPlugin[]) : [];
    const detail = await findDriver(plugins);
    const orphaned = plugins.some(({ Name }) => Name === MANAGED_NAME) ? undefined : await findOrphans(engine);
    const hidden = volumes.length > 0 ? await inTime(engine, (signal) => findHiddenVolumes(volumes, signal)) : [];
    const client = Array.isArray(reply) ? await checkClient() : [];
    return [{ name: 'docker', status: orphaned ? 'warning' : 'ok', detail: orphaned ?? detail }, ...client, ...hidden];
  } catch (error) {
    const detail = hasCode(error, 'EACCES') ? 'only root may ask; run this with sudo' : describeError(error);
    return [{ name: 'docker', status: 'failed', detail }];
  }
}

async function checkStoppedEngine(engine: string): Promise<Finding[]> {
  if (!(await isInstalled('dockerd'))) return [];
  const detail = `it is installed, but does not answer at ${engine}; start it, as with "systemctl start docker"`;
  return [{ name: 'docker', status: 'warning', detail }, ...(await checkClient())];
}

async function checkClient(): Promise<Finding[]> {
  if (await isInstalled('docker')) return [];
  const detail = 'the engine is here without it; install it, which on Debian 13 is the docker-cli package';
  return [{ name: 'docker command', status: 'warning', detail }];
}

async function findDriver(plugins: ManagedPlugin[]): Promise<string> {
  const managed = plugins.find(({ Name }) => Name === MANAGED_NAME);
  if (managed?.Enabled) return 'finds the managed plugin';
  if (managed) {
    throw new TsvolError('UNREACHABLE', 'the managed plugin is disabled, and hides any host daemon', {
      hint: 'run "docker plugin enable tsvol", or "docker plugin rm -f tsvol" to use the host daemon',
    });
  }
  const file = ADDRESS_FILES.find((path) => existsSync(path));
  if (file !== undefined) return checkAddress(file);
  const renamed = plugins.find(({ Config }) => Config.Interface.Socket === 'tsvol.sock');
  if (renamed?.Enabled) return `finds the managed plugin, but only as "-d ${renamed.Name}"`;
  throw new TsvolError('UNREACHABLE', 'it finds no driver named tsvol', {
    hint: renamed
      ? `run "docker plugin enable ${renamed.Name}"`
      : `serve on ${DEFAULT_SOCKET}, or put unix://SOCKET in /etc/docker/plugins/tsvol.spec`,
  });
}

async function checkAddress(file: string): Promise<string> {
  const socketPath = file.endsWith('.sock') ? file : /unix:\/\/([^"\r\n]*[^"\s])/.exec(readFileSync(file, 'utf8'))?.[1];
  if (socketPath === undefined) {
    throw new TsvolError('INVALID', `${file} names no unix socket`, { hint: 'give it as unix:///path/to/tsvol.sock' });
  }
  if (!(await isListening(socketPath))) {
    throw new TsvolError('UNREACHABLE', `it finds ${file}, where nothing answers, and stalls on it`, {
      hint: 'start tsvol, or delete that file',
    });
  }
  const reply = await inTime(socketPath, (signal) => callJson({ socketPath }, '/Plugin.Activate', {}, { signal }));
  if ((reply as { Implements?: string[] } | null)?.Implements?.includes('VolumeDriver')) return `finds ${file}`;
  throw new TsvolError('INVALID', `${file} leads to no volume driver`, { hint: 'stop what listens there' });
}

/**
 * Docker files a volume under the name of its driver, and the managed plugin's has a tag. Once that plugin is removed,
 * Docker makes empty local volumes in place of those. No API lists them, so this looks in Docker's own file.
 */
async function findOrphans(engine: string): Promise<string | undefined> {
  const spec = `/etc/docker/plugins/${MANAGED_NAME}.spec`;
  const info = await inTime(engine, (signal) => askEngine('/info', signal));
  const { DockerRootDir } = (info ?? {}) as { DockerRootDir?: string };
  if (DockerRootDir === undefined || existsSync(spec)) return undefined;
  const records = await readFile(`${DockerRootDir}/volumes/metadata.db`).catch(ignoring('ENOENT', 'EACCES'));
  if (!records?.includes(`"Driver":"${MANAGED_NAME}"`)) return undefined;
  return `it may still look for volumes under the removed plugin ${MANAGED_NAME}; put unix://${DEFAULT_SOCKET} in ${spec}`;
}
