/** Checks the second argument of `createGateway`, which plain JavaScript can get wrong in any way. */

import type { Logger } from 'pino';
import { didYouMean } from '../../common/did-you-mean.js';
import { quote, SetupError } from '../../common/errors.js';
import { keysUnder } from '../../config/settings-schema.js';

export function requireFunctions(options: Readonly<Record<string, unknown>>): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && typeof value !== 'function') {
      throw new SetupError(`The option ${quote(name)} of createGateway must be a function.`);
    }
  }
}

export function requirePlugins(plugins: unknown = []): void {
  if (Array.isArray(plugins) && plugins.every((plugin) => typeof plugin === 'object' && plugin !== null))
    return;
  throw new SetupError(
    'The option "plugins" of createGateway must be a list of plugins, such as [useDeferStream()]. Call each function that makes one.',
  );
}

/** Only a warning, because earlier releases ignored unknown options. */
export function warnOfUnknownOptions(options: object, known: readonly string[], log: Logger): void {
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue;
    const settingHint = keysUnder('').includes(name)
      ? ' It is a setting: move it to the first argument.'
      : '';
    log.warn(
      `createGateway has no option ${quote(name)}, so it is ignored.${didYouMean(name, known)}${settingHint}`,
    );
  }
}
