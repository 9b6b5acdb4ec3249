import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startPodman } from '../support/podman.js';
import { startTsrun, TSRUN } from '../support/tsrun.js';
import { run } from '../support/commands.js';
import { interleave, printRatio, timed } from './measure.js';

const agent = new Agent({ keepAlive: true });

function dockerApi(method, path, body) {
  const options = {
    socketPath: '/run/docker.sock',
    agent,
    method,
    path,
    headers: { 'Content-Type': 'application/json' },
  };
  return new Promise((resolve, reject) => {
    request(options, (response) =>
      text(response).then((said) => (response.statusCode < 300 ? resolve() : reject(new Error(said)))),
    )
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}

export default async function engines() {
  const daemon = await startDaemon({ socket: DOCKER_SOCKET });
  const docker = await startDocker();
  let count = 0;
  const cycle = (Driver) => () =>
    timed(async () => {
      await dockerApi('POST', '/volumes/create', { Name: `cycle${++count}`, Driver });
      await dockerApi('DELETE', `/volumes/cycle${count}`);
    });
  const cycles = await interleave(1000, { tsvol: cycle('tsvol'), local: cycle('local') });
  printRatio("Create and remove a dir volume through Docker's API", 'ms', cycles.tsvol, ['local', cycles.local], {
    atMost: 2.5,
  });

  await docker.cli('volume', 'create', '-d', 'tsvol', '-o', 'size=1G', 'image');
  await docker.cli('volume', 'create', '-d', 'tsvol', 'plain');
  await docker.cli('volume', 'create', 'local');
  const words = (volume) => ['run', '--rm', '--network=none', '-v', `${volume}:/d`, 'busybox', 'true'];
  const dockerRun = (volume) => () => timed(() => docker.cli(...words(volume)));
  const runs = await interleave(41, { image: dockerRun('image'), local: dockerRun('local') });
  printRatio('`docker run --rm` with a 1 GiB loop volume', 'ms', runs.image, ['local', runs.local], { atMost: 1.1 });

  const [tsrun, podman] = [await startTsrun(), await startPodman(daemon.socket)];
  await podman.cli('volume', 'create', '--driver', 'tsvol', 'plain');
  const runtimes = await interleave(31, {
    tsrun: () => timed(() => run(TSRUN, words('plain'), { env: tsrun.env })),
    podman: () => timed(() => podman.cli(...words('plain'))),
    docker: dockerRun('plain'),
  });
  printRatio('`tsrun run --rm` with a volume', 'ms', runtimes.tsrun, ['Podman', runtimes.podman], { atMost: 1 });
  printRatio('The same', 'ms', runtimes.tsrun, ['Docker', runtimes.docker]);
  agent.destroy();
  for (const server of [tsrun, podman, docker, daemon]) await server.close();
}
