/** Decides which layer's value each setting takes. */
import { SetupError } from '../common/errors.js';
import { readLdapUrl } from './addresses.js';
import { SETTINGS_BY_PATH } from './settings-schema.js';
import { boolean } from './setting-types.js';
import type { GivenSetting, SettingsLayer } from './layer.js';

/** The effective value of each setting, by path. A `…File` setting is stored under its secret's path. */
export type MergedSettings = Map<string, GivenSetting>;

/** Groups of mutually exclusive settings. A higher layer's choice replaces a lower layer's. */
const ALTERNATIVES = [
  ['ldif', 'ldap.url', 'ldap.domain'],
  ['redis.url', 'redis.cluster', 'redis.sentinel'],
];

function isUnder(path: string, section: string): boolean {
  return path === section || path.startsWith(`${section}.`);
}

function pathOf({ setting }: GivenSetting): string {
  return setting.fileOf === undefined ? setting.path : setting.path.replace(/[^.]+$/, setting.fileOf);
}

export function isEmpty(given: GivenSetting | undefined): boolean {
  return given === undefined || (Array.isArray(given.value) && given.value.length === 0);
}

export function namesServer(merged: MergedSettings): boolean {
  return !isEmpty(merged.get('ldap.url')) || merged.has('ldap.domain');
}

function conflictError(first: GivenSetting, second: GivenSetting): SetupError {
  return new SetupError(`${first.origin} and ${second.origin} cannot be used together. Keep one of them.`);
}

function dropAlternatives(merged: MergedSettings, layer: SettingsLayer): void {
  for (const group of ALTERNATIVES) {
    const [first, second] = group.flatMap(
      (choice) => layer.find((given) => !isEmpty(given) && isUnder(pathOf(given), choice)) ?? [],
    );
    if (first && second) throw conflictError(first, second);
    if (!first) continue;
    const others = group.filter((choice) => !isUnder(pathOf(first), choice));
    if (others.includes('ldap.domain') && merged.has('ldap.domain')) others.push('ldap.site');
    for (const path of merged.keys()) {
      if (others.some((other) => isUnder(path, other))) merged.delete(path);
    }
  }
}

/** When a layer's `ldif` replaces a server, drops the other settings of that server, such as `ldap.bindDn`. */
function dropServerSettings(merged: MergedSettings, layer: SettingsLayer): void {
  if (!namesServer(merged) || isEmpty(layer.find((given) => pathOf(given) === 'ldif'))) return;
  for (const [path, given] of merged) if (given.setting.needsServer) merged.delete(path);
}

/** The `ldap.baseDn` implied by the paths of a layer's URLs, unless the layer sets it too. */
function baseDnsInUrls(layer: SettingsLayer): GivenSetting[] {
  const urls = layer.find((given) => pathOf(given) === 'ldap.url');
  const setting = SETTINGS_BY_PATH.get('ldap.baseDn');
  // A wrong URL is reported later, with the other wrong values.
  if (!setting || !urls?.setting.kind.schema.safeParse(urls.value).success) return [];
  if (!isEmpty(layer.find((given) => given.setting === setting))) return [];
  const bases = new Set([urls.value].flat().flatMap((url) => readLdapUrl(String(url)).baseDn ?? []));
  return bases.size === 0 ? [] : [{ setting, value: [...bases], origin: urls.origin }];
}

function applyToggle(merged: MergedSettings, given: GivenSetting): void {
  const on = boolean.schema.safeParse(given.value);
  if (!on.success) throw new SetupError(`${given.origin} must be true, false or a map of its settings.`);
  if (on.data) return void merged.set(given.setting.path, given);
  for (const path of merged.keys()) if (isUnder(path, given.setting.path)) merged.delete(path);
}

/** Later layers win. */
export function mergeLayers(layers: readonly SettingsLayer[]): MergedSettings {
  const merged: MergedSettings = new Map();
  for (const layer of layers) {
    dropServerSettings(merged, layer);
    dropAlternatives(merged, layer);
    const seen: MergedSettings = new Map();
    for (const given of layer.filter(({ setting }) => !setting.isToggle)) {
      const earlier = seen.get(pathOf(given));
      if (earlier) throw conflictError(earlier, given);
      seen.set(pathOf(given), given);
    }
    for (const given of [...seen.values(), ...baseDnsInUrls(layer)]) merged.set(pathOf(given), given);
    for (const given of layer) if (given.setting.isToggle) applyToggle(merged, given);
  }
  return merged;
}
