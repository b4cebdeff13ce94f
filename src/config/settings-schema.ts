/** The schema of all settings, and the flat list of them that flags, variables and docs are made from. */
import { z } from 'zod';
import { type Declaration, declarations } from './declare.js';
import { boolean } from './setting-types.js';
import { auth, type EmbeddedAuth } from './sections/auth.js';
import { cache, changes, redis } from './sections/cache.js';
import { hide, schema } from './sections/schema.js';
import { limits, log, server } from './sections/server.js';
import { ldap, ldif, writes } from './sections/sources.js';

export const settingsSchema = z.object({
  server,
  ldif,
  ldap,
  schema,
  hide,
  redis,
  cache,
  changes,
  writes,
  auth,
  limits,
  log,
});

/** Every default is filled in. Durations are milliseconds, sizes are bytes, and secrets are read from their files. */
export type Settings = z.output<typeof settingsSchema> & { readonly auth: EmbeddedAuth };

export interface SettingDefinition extends Declaration {
  /** `ldap.bindDn` */
  readonly path: string;
  /** `DIRGRAPH_LDAP_BIND_DN` */
  readonly variable: string;
  /** Whether this is the boolean that turns the section of the same path on or off, as `auth.login` does. */
  readonly isToggle?: boolean;
  /** Whether the key with no value (`login:`) turns the section on. */
  readonly onWhenBare?: boolean;
}

export const VARIABLE_PREFIX = 'DIRGRAPH_';

function toDefinition(path: string, declaration: Declaration): SettingDefinition {
  const variable = VARIABLE_PREFIX + path.replace(/\.|(?=[A-Z])/g, '_').toUpperCase();
  return { ...declaration, path, variable };
}

function* settingsIn(shape: z.ZodRawShape, prefix: string): Iterable<SettingDefinition> {
  for (const [key, member] of Object.entries(shape)) {
    const path = prefix + key;
    const declaration = declarations.get(member);
    if (declaration) {
      yield toDefinition(path, declaration);
      continue;
    }
    const section = member as z.ZodPrefault<z.ZodObject> | z.ZodOptional<z.ZodObject>;
    if (section.description !== undefined) {
      const onWhenBare = section.meta()?.onWhenBare === true;
      yield {
        ...toDefinition(path, { kind: boolean, description: section.description }),
        isToggle: true,
        onWhenBare,
      };
    }
    yield* settingsIn(section.unwrap().shape, `${path}.`);
  }
}

/** Every setting by its path, in the order declared. */
export const SETTINGS_BY_PATH: ReadonlyMap<string, SettingDefinition> = new Map(
  [...settingsIn(settingsSchema.shape, '')].map((setting) => [setting.path, setting]),
);

/** The keys directly beneath a section, or at the top for ''. Empty for anything else. */
export function keysUnder(section: string): string[] {
  const prefix = section === '' ? '' : `${section}.`;
  const paths = [...SETTINGS_BY_PATH.keys()].filter((path) => path.startsWith(prefix));
  return [...new Set(paths.map((path) => path.slice(prefix.length).replace(/\..*/, '')))];
}
