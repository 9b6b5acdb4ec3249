import { existsSync, readFileSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { DEFAULT_SOCKET, isListening, PLUGIN_SOCKETS } from '../client/find-socket.js';
import { callJson } from '../client/http.js';
import { describeError, hasCode, TsvolError } from '../common/errors.js';
import { type Finding, inTime } from './doctor-finding.js';

interface ManagedPlugin {
  Name: string;
  Enabled: boolean;
  Config: { Interface: { Socket: string } };
}

/** Where Docker looks for a plugin that it does not manage, in its order. */
const ADDRESS_FILES = [
  DEFAULT_SOCKET,
  `${PLUGIN_SOCKETS}/tsvol/tsvol.sock`,
  ...['/etc/docker/plugins', '/usr/lib/docker/plugins'].flatMap((directory) =>
    ['tsvol.spec', 'tsvol/tsvol.spec', 'tsvol.json', 'tsvol/tsvol.json'].map((name) => `${directory}/${name}`),
  ),
];

/** Follows the name "tsvol" as the running engine would. Returns nothing if no engine runs. */
export async function checkDocker(): Promise<Finding | undefined> {
  const engine = /^unix:\/\/(.+)/.exec(process.env.DOCKER_HOST ?? '')?.[1] ?? '/var/run/docker.sock';
  try {
    if (!(await isListening(engine))) return undefined;
    return { name: 'docker', status: 'ok', detail: await findDriver(await listPlugins(engine)) };
  } catch (error) {
    const detail = hasCode(error, 'EACCES') ? 'only root may ask; run this with sudo' : describeError(error);
    return { name: 'docker', status: 'failed', detail };
  }
}

async function findDriver(plugins: ManagedPlugin[]): Promise<string> {
  const managed = plugins.find(({ Name }) => Name === 'tsvol:latest');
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

function listPlugins(socketPath: string): Promise<ManagedPlugin[]> {
  return inTime(socketPath, async (signal) => {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get({ socketPath, path: '/plugins', signal }, resolve).on('error', reject);
    });
    // Podman's stand-in for Docker's socket has no such route.
    const plugins = await json(response).catch(() => undefined);
    return Array.isArray(plugins) ? (plugins as ManagedPlugin[]) : [];
  });
}
