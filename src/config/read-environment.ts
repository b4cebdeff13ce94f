import { didYouMean } from '../common/did-you-mean.js';
import { SetupError } from '../common/errors.js';
import { SETTINGS_BY_PATH, type SettingDefinition, VARIABLE_PREFIX } from './settings-schema.js';
import type { GivenSetting, SettingsLayer } from './layer.js';

export const CONFIG_VARIABLE = `${VARIABLE_PREFIX}CONFIG`;

const BY_VARIABLE = new Map([...SETTINGS_BY_PATH.values()].map((setting) => [setting.variable, setting]));

/** Parses a variable's text. A list is JSON or separated values, and a map is JSON. */
function parseVariable(text: string, { kind, variable }: SettingDefinition): unknown {
  if (kind.shape === undefined) return text;
  // `[::1]:389` is an address, not a list.
  if (/^\s*(\{|\[(?![\da-f]*:[\da-f:.]*\]))/i.test(text)) {
    try {
      return JSON.parse(text);
    } catch {
      const example = kind.shape === 'list' ? '["first", "second"]' : '{"name": "value"}';
      throw new SetupError(`${variable} begins like JSON but is not. Write it as ${example}.`);
    }
  }
  if (kind.shape === 'map' || kind.separator === undefined) return text;
  return text
    .split(kind.separator)
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

export function readEnvironment(env: NodeJS.ProcessEnv, warn: (message: string) => void): SettingsLayer {
  const layer: GivenSetting[] = [];
  for (const [variable, text] of Object.entries(env)) {
    // An empty variable counts as unset, because that is how Docker Compose passes on an unset one.
    if (!variable.startsWith(VARIABLE_PREFIX) || variable === CONFIG_VARIABLE || !text) continue;
    const setting = BY_VARIABLE.get(variable);
    if (!setting) {
      const names = [...BY_VARIABLE.keys()].map((name) => name.slice(VARIABLE_PREFIX.length));
      const nearest = didYouMean(variable.slice(VARIABLE_PREFIX.length), names).replace(
        '"',
        `"${VARIABLE_PREFIX}`,
      );
      warn(`${variable} is not a setting, and is ignored.${nearest}`);
    } else if (variable.endsWith('_PORT') && text.startsWith('tcp://')) {
      warn(`${variable} is ignored: it holds the address that Kubernetes gives a service of that name.`);
    } else {
      layer.push({ setting, value: parseVariable(text, setting), origin: variable });
    }
  }
  return layer;
}
