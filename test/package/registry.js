import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { projectPath, run, scratch } from '../support/commands.js';

/** An npm registry of this checkout's node_modules, so that an install needs neither a network nor a warm cache. */
export async function startRegistry() {
  const directory = scratch();
  const { packages } = JSON.parse(readFileSync(projectPath('package-lock.json'), 'utf8'));
  // Optional packages only add speed, and take long to compile.
  const installed = Object.keys(packages).filter((path) => path !== '' && !packages[path].optional);

  async function describeVersion(path) {
    const manifest = JSON.parse(readFileSync(projectPath(`${path}/package.json`), 'utf8'));
    const file = `${installed.indexOf(path)}.tgz`;
    const compiled = manifest.scripts?.install ? ['--exclude=build'] : [];
    const flags = ['--exclude=./node_modules', ...compiled, '--hard-dereference', '--transform=s,^\\.,package,'];
    if (!existsSync(join(directory, file)))
      await run('tar', ['-cf', join(directory, file), ...flags, '-C', projectPath(path), '.']);
    const digest = createHash('sha512').update(readFileSync(join(directory, file)));
    const dist = { tarball: `${url}/-/${file}`, integrity: `sha512-${digest.digest('base64')}` };
    return [manifest.version, { ...manifest, dist }];
  }

  const packuments = new Map();
  async function answer(name) {
    if (/^-\/\d+\.tgz$/.test(name)) return readFileSync(join(directory, name.slice(2)));
    const paths = installed.filter((path) => path.endsWith(`node_modules/${name}`));
    if (paths.length === 0) throw new Error(`${name} is not installed`);
    if (!packuments.has(name)) packuments.set(name, Promise.all(paths.map(describeVersion)));
    return JSON.stringify({ name, 'dist-tags': {}, versions: Object.fromEntries(await packuments.get(name)) });
  }

  const server = createServer((request, response) => {
    answer(decodeURIComponent(request.url.slice(1))).then(
      (body) => response.end(body),
      (error) => response.writeHead(404).end(JSON.stringify({ error: error.message })),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return { url, close: () => server.close().closeAllConnections() };
}
