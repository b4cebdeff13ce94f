/** Loads a command's settings. Flags override the environment, which overrides the file. */
import { existsSync } from 'node:fs';
import { SetupError } from '../common/errors.js';
import { type SettingsLayer, layerOf } from './layer.js';
import { isEmpty, type MergedSettings, mergeLayers, namesServer } from './merge-layers.js';
import { CONFIG_VARIABLE, readEnvironment } from './read-environment.js';
import { readSettingsFile } from './read-file.js';
import { resolveSettings, type Settings, type SettingsInput } from './settings.js';

const DEFAULT_FILES = ['dirgraph.yaml', 'dirgraph.yml', 'dirgraph.json'];

export interface SettingsSources {
  readonly file?: string;
  readonly env: NodeJS.ProcessEnv;
  readonly flags: SettingsLayer;
  /** The command's own defaults, which the file overrides. */
  readonly defaults?: SettingsInput;
  /** More defaults, which depend on the other settings and on the paths of those that were given. */
  readonly dependentDefaults?: (settings: Settings, givenPaths: string[]) => SettingsInput | undefined;
  /** Called when there is a bind DN with no password. */
  readonly askPassword?: (bindDn: string) => Promise<string>;
}

/**
 * Rejects LDAP settings with no URL. The gateway would otherwise serve the sample, as if it were the user's
 * directory.
 */
function requireServer(merged: MergedSettings): void {
  if (namesServer(merged)) return;
  const hasFiles = !isEmpty(merged.get('ldif'));
  for (const [path, given] of merged) {
    if (given.setting.needsServer) {
      const hint = hasFiles
        ? 'Remove it to serve LDIF files'
        : 'Name the server with --ldap-url or ldap.url, or its domain with --domain';
      throw new SetupError(`${given.origin} is for an LDAP server, but no URL is set. ${hint}.`);
    }
    if (path === 'ldap.baseDn' && !isEmpty(given) && !hasFiles) {
      throw new SetupError(`${given.origin} needs a directory. Name one with --ldap-url or --ldif.`);
    }
  }
}

export async function loadSettings(
  sources: SettingsSources,
): Promise<{ settings: Settings; warnings: string[]; file: string | undefined }> {
  const { env, flags, defaults, dependentDefaults, askPassword } = sources;
  const warnings: string[] = [];
  const file = sources.file ?? (env[CONFIG_VARIABLE] || DEFAULT_FILES.find((name) => existsSync(name)));
  const layers = [
    layerOf(defaults),
    file === undefined ? [] : readSettingsFile(file),
    readEnvironment(env, (warning) => warnings.push(warning)),
    flags,
  ];
  const merged = mergeLayers(layers);
  requireServer(merged);
  const bindDn = merged.get('ldap.bindDn')?.value;
  if (askPassword && typeof bindDn === 'string' && !merged.has('ldap.bindPassword')) {
    layers.push(layerOf({ ldap: { bindPassword: await askPassword(bindDn) } }));
  }
  const settings = resolveSettings(mergeLayers(layers));
  const givenPaths = layers.flat().map(({ setting }) => setting.path);
  const more = dependentDefaults?.(settings, givenPaths);
  return {
    settings: more ? resolveSettings(mergeLayers([layerOf(more), ...layers])) : settings,
    warnings,
    file,
  };
}
