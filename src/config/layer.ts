/** A layer is the list of settings given by one source: the file, the environment or the flags. */
import { didYouMean } from '../common/did-you-mean.js';
import { quote, SetupError } from '../common/errors.js';
import { SETTINGS_BY_PATH, keysUnder, type SettingDefinition } from './settings-schema.js';

export interface GivenSetting {
  readonly setting: SettingDefinition;
  readonly value: unknown;
  /** Its name in error messages: `--port`, `DIRGRAPH_SERVER_PORT` or `server.port (dirgraph.yaml, line 2)`. */
  readonly origin: string;
}

export type SettingsLayer = readonly GivenSetting[];

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item != null).map(withoutBlanks);
  if (!isMap(value)) return value;
  const filled = Object.entries(value).filter(([, item]) => item != null);
  return Object.fromEntries(filled.map(([key, item]) => [key, withoutBlanks(item)]));
}

function suggestionFor(key: string, section: string): string {
  const suggestion = didYouMean(key, keysUnder(section));
  if (suggestion !== '') return suggestion;
  // Look in other sections too: wrong indentation puts a valid key in the wrong one.
  const paths = [...SETTINGS_BY_PATH.keys()].filter((path) =>
    `.${path}`.toLowerCase().endsWith(`.${key.toLowerCase()}`),
  );
  if (paths.length > 0) return ` Did you mean ${paths.map(quote).join(' or ')}?`;
  return ` The keys here are ${keysUnder(section).join(', ')}.`;
}

/** Flattens a tree of settings into a layer. `locate` gives the file and line of a key path, for messages. */
export function layerOf(tree: unknown, locate?: (keys: string[]) => string): SettingsLayer {
  const layer: GivenSetting[] = [];
  const describe = (name: string, keys: string[]): string => (locate ? `${name} (${locate(keys)})` : name);

  function visit(value: unknown, keys: string[]): void {
    const path = keys.join('.');
    if (value === null && SETTINGS_BY_PATH.get(path)?.onWhenBare) visit(true, keys);
    if (value == null || value === '') return;
    const origin = describe(path || 'The settings', keys);
    const setting = SETTINGS_BY_PATH.get(path);
    if (setting && !(setting.isToggle && isMap(value))) {
      layer.push({ setting, value: setting.kind.rejectsBlanks ? value : withoutBlanks(value), origin });
      return;
    }
    if (!isMap(value)) {
      throw new SetupError(`${origin} must be a map, with keys among ${keysUnder(path).join(', ')}.`);
    }
    if (setting) layer.push({ setting, value: true, origin });
    for (const [key, member] of Object.entries(value)) {
      // Editors find the JSON Schema by this key.
      if (path === '' && key === '$schema') continue;
      const memberPath = [...keys, key].join('.');
      if (!SETTINGS_BY_PATH.has(memberPath) && (key === '' || keysUnder(memberPath).length === 0))
        throw unknownKeyError(key, member, keys);
      visit(member, [...keys, key]);
    }
  }

  function unknownKeyError(key: string, value: unknown, keys: string[]): SetupError {
    const suggestion = suggestionFor(key.replace(/[:=].*/s, ''), keys.join('.'));
    // Do not quote a key that may be part of a secret. YAML turns `b` into a key in `{ bindPassword: a,b }`, and the
    // whole pair in `{ bindPassword:b }`.
    const maybeSecret = /[:=]/.test(key) || (value == null && !suggestion.includes('Did you mean'));
    const name = describe(maybeSecret ? 'A key' : quote([...keys, key].join('.')), [...keys, key]);
    const hint = maybeSecret ? ' Put a space after each colon, and quotes around a value with a comma.' : '';
    return new SetupError(`${name} is not a setting.${hint}${suggestion}`);
  }

  visit(tree, []);
  return layer;
}
