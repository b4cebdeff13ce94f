/** What every command shares: the flags that correspond to settings, and loading the settings and the logger. */
import { type Command, Option } from 'commander';
import type { Logger } from 'pino';
import { hasServer } from '../config/addresses.js';
import { SETTINGS_BY_PATH } from '../config/settings-schema.js';
import type { SettingsLayer } from '../config/layer.js';
import { loadSettings, type SettingsSources } from '../config/load-settings.js';
import type { Settings } from '../config/settings.js';
import { SetupError } from '../common/errors.js';
import { askPassword } from './ask-password.js';
import { createLog } from '../server/stderr-log.js';

export interface Setup {
  readonly settings: Settings;
  readonly log: Logger;
}

interface ReloadableSetup extends Setup {
  /** Reads the settings file and the secret files again. */
  readonly loadAgain: () => Promise<Settings>;
}

export function withSettingFlags(command: Command, { listens = false } = {}): Command {
  command.option(
    '--config <file>',
    'The settings file, YAML or JSON. Default: dirgraph.yaml, if there is one.',
  );
  for (const { flag, path, kind, description, defaultValue } of SETTINGS_BY_PATH.values()) {
    if (flag === undefined || (path.startsWith('server.') && !listens)) continue;
    const help = description.replaceAll('`', '');
    if (kind.shape === 'list') {
      const append = (value: string, earlier: string[] = []): string[] => [...earlier, value];
      command.addOption(new Option(flag, `${help} Repeatable.`).argParser(append));
    } else {
      const hasDefault = typeof defaultValue === 'string' || typeof defaultValue === 'number';
      command.option(flag, hasDefault ? `${help} Default: ${defaultValue}.` : help);
    }
  }
  return command;
}

function flagsOf(command: Command): SettingsLayer {
  return [...SETTINGS_BY_PATH.values()].flatMap((setting) => {
    const option = command.options.find(({ flags }) => flags === setting.flag);
    const value: unknown = option && command.getOptionValue(option.attributeName());
    if (option?.long === undefined || value === undefined) return [];
    // Most likely a shell variable that was never set.
    if ([value].flat().includes('')) throw new SetupError(`${option.long} was given an empty value.`);
    return { setting, value, origin: option.long };
  });
}

export async function setUp(
  command: Command,
  defaults?: Pick<SettingsSources, 'defaults' | 'dependentDefaults'>,
): Promise<ReloadableSetup> {
  const sources = { env: process.env, flags: flagsOf(command), ...defaults };
  const typedPasswords = new Map<string, string>();
  async function ask(bindDn: string): Promise<string> {
    const password = await askPassword(bindDn);
    typedPasswords.set(bindDn, password);
    return password;
  }
  function getTyped(bindDn: string): Promise<string> {
    const password = typedPasswords.get(bindDn);
    if (password !== undefined) return Promise.resolve(password);
    throw new SetupError(
      'ldap.bindDn has no password, and a reload asks for none. Set ldap.bindPasswordFile.',
    );
  }
  const { settings, warnings, file } = await loadSettings({
    ...sources,
    file: command.opts<{ config?: string }>().config,
    askPassword: process.stdin.isTTY ? ask : undefined,
  });
  const log = createLog(settings.log.level);
  for (const warning of warnings) log.warn(warning);
  // The file is named, so that its absence is an error even if it was found by default.
  const loadAgain = async (): Promise<Settings> =>
    (await loadSettings({ ...sources, file, askPassword: getTyped })).settings;
  return { settings, log, loadAgain };
}

/** Warns if no directory is set, so that nobody mistakes the bundled sample for their own data. */
export function warnIfSample({ settings, log }: Setup): void {
  if (hasServer(settings.ldap) || settings.ldif.length > 0) return;
  log.warn(
    'No directory is set, so the bundled sample is answering. Name your own with --ldap-url or --ldif, or with ldap.url or ldif in the settings file.',
  );
}

/** Sets up a command that prints its result and ends. It logs only warnings by default, and starts no change feed. */
export async function setUpOneShot(command: Command): Promise<Setup> {
  const { settings, log } = await setUp(command, { defaults: { log: { level: 'warn' } } });
  return { settings: { ...settings, cache: { ...settings.cache, watch: 'off' } }, log };
}
