// `dirgraph serve` with the people finder at `/`. It borrows that command's parts, to take the same
// flags, variables and settings file. A program of your own needs only the library: see README.md.
import { Command } from 'commander';
import { setUp, withSettingFlags } from '../../dist/cli/set-up.js';
import { SetupError } from '../../dist/common/errors.js';
import { openGateway } from '../../dist/server/gateway.js';
import { listen } from '../../dist/server/listen.js';
import { withPeopleFinder } from './site.js';

const command = new Command('npm run example:people --').description(
  'Serve the people finder and its gateway.',
);
withSettingFlags(command, { listens: true }).parse();

try {
  const { settings, log } = await setUp(command);
  const gateway = await openGateway(settings, log);
  const { basePath = '' } = settings.server;
  const listener = withPeopleFinder(gateway.listener, basePath);
  const server = await listen({ ...gateway, listener }, settings);
  const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  console.log(`people finder listening on ${server.origin}${basePath}/`);
  await stopped;
  await server.close();
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(`people-finder: ${error.message}`);
  process.exitCode = 2;
}
