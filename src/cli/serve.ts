import type { Command } from 'commander';
import type { Logger } from 'pino';
import { DirgraphError, messageOf, SetupError } from '../common/errors.js';
import { openGateway } from '../server/gateway.js';
import { listen } from '../server/listen.js';
import { sampleDefaults } from './sample-defaults.js';
import { setUp, warnIfSample } from './set-up.js';

function stopSignal(): Promise<NodeJS.Signals> {
  // The handlers stay installed, because Ctrl-C under `npm start` arrives twice: from the terminal and from npm.
  return new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
}

function logFailedReload(log: Logger, error: unknown): void {
  const isExpected = error instanceof SetupError || error instanceof DirgraphError;
  log.error(isExpected ? {} : { err: error }, `Not reloaded, so the old settings stay. ${messageOf(error)}`);
}

export async function runServe(command: Command): Promise<void> {
  const { settings, log, loadAgain } = await setUp(command, { dependentDefaults: sampleDefaults });
  const starting = openGateway(settings, log).then((gateway) => listen(gateway, settings));
  // Installed before start-up ends, because SIGHUP would otherwise end the process.
  process.on('SIGHUP', () => {
    starting
      .then((started) => started.reload(loadAgain))
      .catch((error: unknown) => logFailedReload(log, error));
  });
  const server = await starting;
  const stopped = stopSignal();
  warnIfSample({ settings, log });
  process.stdout.write(`dirgraph listening on ${server.origin}${settings.server.basePath ?? ''}/graphql\n`);
  log.info({ signal: await stopped }, 'Shutting down');
  await server.close();
}
