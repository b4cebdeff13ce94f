/** Turns merged layers into `Settings`: fills in defaults, validates each value, and checks that they agree. */
import type { z } from 'zod';
import { SetupError } from '../common/errors.js';
import { type Settings, SETTINGS_BY_PATH, settingsSchema } from './settings-schema.js';
import { type GivenSetting, layerOf } from './layer.js';
import { isEmpty, type MergedSettings, mergeLayers } from './merge-layers.js';
import { readSecret } from './read-text.js';
import type { EmbeddedAuth } from './sections/auth.js';
import { checkAuth } from './sections/auth-checks.js';
import { checkLdap } from './sections/ldap-checks.js';

export type { Settings };

export type SettingsInput = z.input<typeof settingsSchema>;

/** Pairs in which the first setting requires the second. */
const DEPENDENCIES: readonly (readonly [given: string, needs: string])[] = [
  // With no password a bind succeeds, but as anonymous (RFC 4513, section 5.1.2).
  ['ldap.bindDn', 'ldap.bindPassword'],
  ['ldap.bindPassword', 'ldap.bindDn'],
  ['ldap.site', 'ldap.domain'],
  ['ldap.tls.keyPassphrase', 'ldap.tls.keyFile'],
  ['redis.sentinel.name', 'redis.sentinel.nodes'],
  ['redis.sentinel.nodes', 'redis.sentinel.name'],
  ['redis.tls.certFile', 'redis.tls.keyFile'],
  ['redis.tls.keyFile', 'redis.tls.certFile'],
  // With no audience, a token that the issuer made for any other application would be accepted.
  ['auth.jwt.issuer', 'auth.jwt.audience'],
  ['auth.jwt.audience', 'auth.jwt.issuer'],
  ['auth.jwt.jwksUrl', 'auth.jwt.issuer'],
  ['auth.jwt.jwksFile', 'auth.jwt.issuer'],
  ['auth.header.name', 'auth.header.trustedProxies'],
  ['auth.header.trustedProxies', 'auth.header.name'],
];

function resolveValue({ setting, value, origin }: GivenSetting): unknown {
  if (setting.isToggle) return {};
  if (setting.fileOf === undefined) return value;
  if (typeof value !== 'string') throw new SetupError(`${origin} must be the path of one file.`);
  return readSecret(value, origin);
}

function toTree(merged: MergedSettings): object {
  const tree: Record<string, unknown> = {};
  for (const [path, given] of merged) {
    const keys = path.split('.');
    const last = keys.pop() ?? '';
    const section = keys.reduce((parent, key) => (parent[key] ??= {}) as Record<string, unknown>, tree);
    section[last] ??= resolveValue(given);
    // The path is kept beside the secret, so that the file can be read again.
    if (given.setting.fileOf !== undefined) section[`${last}File`] = given.value;
  }
  return tree;
}

function describeIssue({ path, message }: z.core.$ZodIssue, merged: MergedSettings): string {
  const fullPath = path.join('.');
  const [setting, given] = [...merged].find(
    ([key, { setting }]) => !setting.isToggle && `${fullPath}.`.startsWith(`${key}.`),
  ) ?? [fullPath];
  const inner = fullPath.slice(setting.length + 1).replace(/^\d+\.?/, '');
  return `${given?.origin ?? fullPath}${inner && `, at ${inner}`}: ${message}`;
}

export function resolveSettings(merged: MergedSettings, embedded?: EmbeddedAuth): Settings {
  const result = settingsSchema.safeParse(toTree(merged));
  if (!result.success) {
    throw new SetupError(result.error.issues.map((issue) => describeIssue(issue, merged)).join('\n'));
  }
  for (const [path, needs] of DEPENDENCIES) {
    const given = merged.get(path);
    if (given && !isEmpty(given) && isEmpty(merged.get(needs))) {
      const names = [needs, `${needs}File`].flatMap((name) => SETTINGS_BY_PATH.get(name) ?? []);
      const options = names.map(({ path, flag, variable }) => `${path} (${flag?.split(' ')[0] ?? variable})`);
      throw new SetupError(`${given.origin} needs ${options.join(' or ')} as well.`);
    }
  }
  const settings = { ...result.data, auth: { ...result.data.auth, ...embedded } };
  checkLdap(settings);
  checkAuth(settings);
  return settings;
}

/** Parses a plain object in the shape of the settings file. Throws a `SetupError` for an invalid setting. */
export function parseSettings(input: unknown, embedded?: EmbeddedAuth): Settings {
  return resolveSettings(mergeLayers([layerOf(input)]), embedded);
}
