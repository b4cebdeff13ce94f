import type { Command } from 'commander';
import { openGateway } from '../server/gateway.js';
import { listen } from '../server/listen.js';
import { sampleDefaults } from './sample-defaults.js';
import { setUp, warnIfSample } from './set-up.js';

function stopSignal(): Promise<NodeJS.Signals> {
  // The handlers stay installed, because Ctrl-C under `npm start` arrives twice: from the terminal and from npm.
  return new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
}

export async function runServe(command: Command): Promise<void> {
  const { settings, log } = await setUp(command, { dependentDefaults: sampleDefaults });
  const server = await listen(await openGateway(settings, log), settings);
  const stopped = stopSignal();
  warnIfSample({ settings, log });
  process.stdout.write(`dirgraph listening on ${server.origin}${settings.server.basePath ?? ''}/graphql\n`);
  log.info({ signal: await stopped }, 'Shutting down');
  await server.close();
}
