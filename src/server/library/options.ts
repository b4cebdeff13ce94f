/** Checks the options of `createGateway` and of a gateway's methods, which plain JavaScript can get wrong in any way. */

import type { Logger } from 'pino';
import { didYouMean } from '../../common/did-you-mean.js';
import { quote, SetupError } from '../../common/errors.js';
import { isMap } from '../../config/layer.js';
import { keysUnder } from '../../config/settings-schema.js';

const CONTEXT_OPTIONS = ['as', 'signal', 'request'];
const EXECUTE_OPTIONS = [...CONTEXT_OPTIONS, 'variables', 'operationName'];

const OPTION_NAMES = {
  createGateway: ['authenticate', 'context', 'extend', 'logger', 'plugins'],
  createContext: CONTEXT_OPTIONS,
  execute: EXECUTE_OPTIONS,
  subscribe: EXECUTE_OPTIONS,
  yogaPlugin: ['as'],
};

/** A program may spread a client's request into its options, so the names are not always its own. */
const MAX_OPTION_WARNINGS = 100;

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

export function rejectOptionsInSettings(settings: unknown): void {
  const name = OPTION_NAMES.createGateway.find((each) => isMap(settings) && Object.hasOwn(settings, each));
  if (name === undefined) return;
  throw new SetupError(`${quote(name)} is not a setting. Move it to the second argument of createGateway.`);
}

/** Returns a function that warns of each unknown option, once. An error would break programs that pass one. */
export function createOptionChecker(
  log: Logger,
): (method: keyof typeof OPTION_NAMES, options: object | undefined) => void {
  const logged = new Set<string>();
  return (method, options) => {
    const known = OPTION_NAMES[method];
    for (const name of isMap(options) ? Object.keys(options) : []) {
      if (known.includes(name) || logged.size >= MAX_OPTION_WARNINGS) continue;
      const isSetting = method === 'createGateway' && keysUnder('').includes(name);
      const hint = isSetting ? ' It is a setting: move it to the first argument.' : didYouMean(name, known);
      const message = `${method} has no option ${quote(name)}, so it is ignored.${hint}`;
      if (!logged.has(message)) log.warn(message);
      logged.add(message);
    }
  };
}
