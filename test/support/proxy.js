import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A TCP proxy to a server of the private host, which misbehaves on demand. It runs in the test's own process, so the
 * test must not make synchronous calls on a mount that depends on it.
 *
 * `delayMs` is added in each direction. With `idleMs` it forgets quiet connections without a word, as firewalls do.
 */
export async function startProxy({ address = '127.0.0.1', port }, { delayMs = 0, idleMs } = {}) {
  const links = new Set();
  const proxy = {
    /** Connections let through so far. */
    connections: 0,
    /** Lower it only while the proxy is down, or chunks overtake each other. */
    delayMs,
    /** While false, new connections are reset. */
    open: true,
    /**
     * Asked about each chunk, with `toServer` and `size`. It may return `{ cut: n }` to deliver n bytes of it and end
     * the connection, or `{ stall: n }` to deliver n bytes and then nothing more either way.
     */
    judge: undefined,
    cut: () => links.forEach((link) => link.cut()),
    stall: () => links.forEach((link) => link.stall()),
    down() {
      proxy.open = false;
      proxy.cut();
    },
    up: () => (proxy.open = true),
    /** Goes down at the first chunk for which `test` is true, losing that chunk. Resolves then. */
    downAt: (test) =>
      new Promise((resolve) => {
        proxy.judge = (chunk) => {
          if (!test(chunk)) return undefined;
          Object.assign(proxy, { judge: undefined, open: false });
          resolve();
          return { cut: 0 };
        };
      }),
    async close() {
      proxy.down();
      await once(listener.close(), 'close');
    },
  };

  function relay(client) {
    proxy.connections++;
    const server = connect({ host: address, port, noDelay: true });
    let passing = true;
    const link = {
      stall: () => (passing = false),
      cut() {
        passing = false;
        clearTimeout(idle);
        links.delete(link);
        for (const socket of [client, server]) socket.destroy();
      },
    };
    const idle = idleMs && setTimeout(link.stall, idleMs);
    links.add(link);
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      const deliver = (chunk) => {
        if (!passing) return;
        if (idle) idle.refresh();
        const { cut, stall } = proxy.judge?.({ toServer: to === server, size: chunk.length }) ?? {};
        to.write(chunk.subarray(0, cut ?? stall));
        if (cut !== undefined) link.cut();
        if (stall !== undefined) link.stall();
      };
      const later = (step) => (value) => (proxy.delayMs > 0 ? setTimeout(step, proxy.delayMs, value) : step(value));
      from.on('data', later(deliver));
      from.on('error', () => {});
      from.on('close', later(link.cut));
    }
  }

  const listener = createServer({ noDelay: true }, (client) => (proxy.open ? relay(client) : client.resetAndDestroy()));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  proxy.port = listener.address().port;
  return proxy;
}
