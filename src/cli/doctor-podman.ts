import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DEFAULT_SOCKET, isListening } from '../client/find-socket.js';
import { ignoring } from '../common/errors.js';
import { type Finding, isInstalled } from './doctor-finding.js';

const DROP_INS = '/etc/containers/containers.conf.d';
/** `tsvol = "PATH"` under `[engine.volume_plugins]`, or the same as a dotted key. */
const ENTRY = /^\s*(?:(?:engine\.)?volume_plugins\.)?["']?tsvol["']?\s*=\s*["']([^"']+)["']/m;

/** Podman discovers nothing: it uses the socket that its configuration names. Returns nothing if it is not installed. */
export async function checkPodman(): Promise<Finding | undefined> {
  if (!(await isInstalled('podman'))) return undefined;
  const finding = (status: Finding['status'], detail: string): Finding => ({ name: 'podman', status, detail });
  const socket = await configuredSocket();
  if (socket === undefined) {
    const cure = `to use it there, add tsvol = "${DEFAULT_SOCKET}" under [engine.volume_plugins]`;
    return finding('warning', `it has no driver named tsvol; ${cure} in /etc/containers/containers.conf`);
  }
  if (await isListening(socket).catch(ignoring('EACCES'))) return finding('ok', `finds ${socket}`);
  return finding('failed', `nothing answers at ${socket}; start tsvol there, or correct containers.conf`);
}

async function configuredSocket(): Promise<string | undefined> {
  const absent = ignoring('ENOENT', 'EACCES');
  const dropIns = ((await readdir(DROP_INS).catch(absent)) ?? []).filter((name) => name.endsWith('.conf')).sort();
  const files = process.env.CONTAINERS_CONF
    ? [process.env.CONTAINERS_CONF]
    : [
        '/usr/share/containers/containers.conf',
        '/etc/containers/containers.conf',
        ...dropIns.map((name) => join(DROP_INS, name)),
      ];
  const texts = await Promise.all(files.map((file) => readFile(file, 'utf8').catch(absent)));
  return texts.map((text) => ENTRY.exec(text ?? '')?.[1]).findLast(Boolean);
}
