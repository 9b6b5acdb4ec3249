import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import type { Command, RelayStatus } from '../messages.js';

/** Serves the daemon: each connection carries one command and one status. */
export async function listenForCommands(path: string, obey: (command: Command) => RelayStatus): Promise<void> {
  const converse = (socket: Socket): void => {
    let text = '';
    socket.setEncoding('utf8').on('data', (part: string) => (text += part));
    socket.on('error', () => undefined);
    socket.on('end', () => {
      try {
        socket.end(JSON.stringify(obey(JSON.parse(text) as Command)));
      } catch {
        socket.destroy();
      }
    });
  };
  process.umask(0o077);
  await once(createServer({ allowHalfOpen: true }, converse).listen(path), 'listening');
  const { ino } = statSync(path);
  process.on('exit', () => {
    // The volume's next relay may have the name by now.
    if (statSync(path, { throwIfNoEntry: false })?.ino === ino) rmSync(path, { force: true });
  });
}
