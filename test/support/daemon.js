import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { attempt, projectPath, run, scratch, start, until } from './commands.js';

export const TSVOL = projectPath('bin/tsvol.js');
export const DOCKER_SOCKET = '/run/docker/plugins/tsvol.sock';

/** The protocol as Docker speaks it. A failure throws its `Err`. */
export function protocolClient(socketPath, { keepAlive = true } = {}) {
  const agent = new Agent({ keepAlive });
  const post = (path, body, signal) =>
    new Promise((resolve, reject) => {
      request({ socketPath, agent, path, method: 'POST', signal }, (response) => resolve(json(response)))
        .on('error', reject)
        .end(`${JSON.stringify(body)}\n`);
    }).then((reply) => (reply.Err ? Promise.reject(new Error(reply.Err)) : reply));
  const call = (method, body = {}, signal) => post(`/VolumeDriver.${method}`, body, signal);
  return {
    post,
    call,
    create: (Name, Opts = null) => call('Create', { Name, Opts }),
    mount: async (Name, ID = 'holder') => (await call('Mount', { Name, ID })).Mountpoint,
    unmount: (Name, ID = 'holder') => call('Unmount', { Name, ID }),
    remove: (Name) => call('Remove', { Name }),
    status: async (Name) => (await call('Get', { Name })).Volume.Status,
    names: async () => (await call('List')).Volumes.map(({ Name }) => Name).sort(),
  };
}

/**
 * Starts the built daemon and waits until it answers. Pass `socket: DOCKER_SOCKET` for Docker to find it, and a
 * `wrapper` such as `['strace', '-f']` to run it under another program. `restart` keeps the root and the socket.
 */
export async function startDaemon({ root = join(scratch(), 'root'), socket, env, wrapper = [], command = TSVOL } = {}) {
  socket ??= join(scratch(), 's');
  const [program, ...args] = [...wrapper, process.execPath, command, 'serve', '--root', root, '--socket', socket];
  const cliOptions = { env: { TSVOL_SOCKET: socket } };
  let running;
  const daemon = {
    root,
    socket,
    log: () => running.output(),
    pid: () => running.child.pid,
    stop: (signal) => running.stop(signal),
    /** The `tsvol` command, which must succeed. */
    cli: (...words) => run(process.execPath, [TSVOL, ...words], cliOptions),
    tryCli: (...words) => attempt(process.execPath, [TSVOL, ...words], cliOptions),
    async start() {
      running = start(program, args, { env });
      Object.assign(daemon, protocolClient(socket));
      await until(daemon.names, () => `the daemon: ${running.output()}`);
    },
    async restart(signal) {
      await daemon.stop(signal);
      await daemon.start();
    },
    /** Removes every volume, then stops. */
    async close() {
      await Promise.all((await daemon.names()).map(daemon.remove)).finally(daemon.stop);
    },
  };
  await daemon.start();
  return daemon;
}
