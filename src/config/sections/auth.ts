import { isIP } from 'node:net';
import { z } from 'zod';
import { hasServer } from '../addresses.js';
import { parseDn } from '../../ldap/dn.js';
import { quote, SetupError } from '../../common/errors.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import { optional, section, setting, toggleSection } from '../declare.js';
import {
  boolean,
  duration,
  filePath,
  type SettingType,
  listOf,
  oneOf,
  scalar,
  SPACES_OR_COMMAS,
  STRING,
  text,
  timeout,
  identifier,
} from '../setting-types.js';
import { readSecret } from '../read-text.js';
import { roles, rules } from './auth-grants.js';

/** The placeholder for the login name in a DN pattern or a filter. */
const USERNAME = '${username}';

const MIN_API_KEY_LENGTH = 32;

function template(name: string, check: (text: string) => unknown): SettingType<string, string> {
  return scalar(name, STRING, (value) => {
    if (!value.includes(USERNAME) && !value.includes('${user}'))
      throw new SetupError(`${quote(value)} must hold ${USERNAME}.`);
    check(value);
    return value;
  });
}

/** Plain HTTP is allowed only on loopback, because anyone who can alter the keys in transit can forge tokens. */
export function isSafeKeyUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, hostname, username } = new URL(text);
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
  return username === '' && (protocol === 'https:' || (protocol === 'http:' && isLocal));
}

const keyUrl = scalar('URL', STRING, (value) => {
  if (isSafeKeyUrl(value)) return value;
  throw new SetupError('Write it as https://host/path. Plain http:// is only for this machine.');
});

const network: SettingType<string, string> = {
  ...scalar('network', STRING, (value) => {
    const [, address = '', bits = '1'] = /^([^/%]+)(?:\/(\d+))?$/.exec(value.trim()) ?? [];
    const family = isIP(address);
    if (family !== 0 && +bits >= 1 && +bits <= (family === 4 ? 32 : 128)) return value.trim();
    throw new SetupError(`${quote(value)} is not an IP address, or a range such as 10.0.0.0/24.`);
  }),
  separator: SPACES_OR_COMMAS,
};

const domainName = scalar('domain', STRING, (value) => {
  if (/^[\p{L}\d_-]+(\.[\p{L}\d_-]+)*$/u.test(value)) return value;
  throw new SetupError(`${quote(value)} is not a domain name, such as corp.example.com.`);
});

const headerName = scalar('name', STRING, (value) => {
  if (/^[\w!#$%&'*+.^`|~-]+$/.test(value) && !/^authorization$/i.test(value)) return value.toLowerCase();
  throw new SetupError(`${quote(value)} cannot carry a username. Name a header such as X-Forwarded-User.`);
});

const claimList = listOf({ ...text, name: 'name', separator: /,/ });
const claimNames: typeof claimList = {
  ...claimList,
  schema: claimList.schema.refine(
    (names) => names.length > 0,
    'The list is empty. Name a claim, or remove it.',
  ),
};

function checkKey(key: string): string {
  if (key.length >= MIN_API_KEY_LENGTH && /^[!-~]+$/.test(key)) return key;
  throw new SetupError(
    `A key needs ${MIN_API_KEY_LENGTH} ASCII characters or more, and no spaces. Make one with: openssl rand -hex 32`,
  );
}

const apiKey = z
  .strictObject(
    {
      name: identifier.schema,
      key: scalar('key', STRING, checkKey).schema.optional(),
      keyFile: scalar('path', STRING, (path) => checkKey(readSecret(path, 'keyFile'))).schema.optional(),
      roles: listOf(identifier).schema.default([]),
    },
    // The message does not quote an unknown key, which may be part of the secret.
    'It takes a map with the keys name, key or keyFile, and roles.',
  )
  .transform(({ name, key, keyFile, roles }, context) => {
    const secret = key ?? keyFile;
    if (secret !== undefined && (key === undefined || keyFile === undefined))
      return { name, key: secret, roles };
    context.addIssue(`Give ${quote(name)} either key or keyFile.`);
    return z.NEVER;
  });

export const auth = section({
  anonymous: optional(
    boolean,
    'Allow callers with no credentials. By default they are allowed only on loopback, and only if no authentication method is set.',
  ),
  actAs: setting(
    oneOf('service', 'user', 'proxy', 'anonymous'),
    'service',
    'The identity that LDAP operations run as: the service account, the caller with their own password, the caller by proxied authorization (RFC 4370), or anonymous.',
  ),
  login: toggleSection(
    'Enables HTTP Basic and the `login` mutation. Set it to `true`, write the key with no value, or give any of its settings.',
    {
      userDnPattern: optional(
        template('DN', parseDn),
        "A user's DN, such as `uid=${username},ou=people,dc=example,dc=com`. By default, the user is found by a search.",
      ),
      userFilter: optional(
        template('filter', parseFilter),
        'The filter that finds a user, such as `(uid=${username})`. By default, the username, `mail` and `userPrincipalName` are searched.',
      ),
      bindDomain: optional(
        domainName,
        'Bind first as `user@domain`, and look the entry up as that user, so that logins need no service account. This is the domain for a name that has none.',
      ),
      cacheTtl: setting(duration, '30s', 'How long a successful password check is cached.'),
      tokenTtl: setting(timeout, '8h', 'How long a token from `login` lasts.'),
    },
    { onWhenBare: true },
  ),
  jwt: section({
    issuer: optional(text, 'The `iss` of the JWTs to accept. Its keys are found by OIDC discovery.'),
    audience: setting(
      listOf({ ...text, separator: SPACES_OR_COMMAS }),
      [],
      'A JWT must have one of these as `aud`.',
    ),
    jwksUrl: optional(keyUrl, "The URL of the issuer's JWK Set, instead of discovery."),
    jwksFile: optional(filePath, "A file with the issuer's JWK Set, instead of discovery."),
    usernameClaim: setting(
      claimNames,
      ['preferred_username'],
      'The claim that holds the username. With several, the first that the token has is used.',
    ),
    requireEntry: setting(boolean, false, 'Refuse a JWT whose username is missing, or names no entry.'),
  }),
  apiKeys: setting(
    { ...listOf({ name: 'key', schema: apiKey }), pathKey: 'keyFile', rejectsBlanks: true },
    [],
    'Bearer tokens for services, each as `{ name, key, roles }`, or with `keyFile` instead of `key`.',
  ),
  header: section({
    name: optional(headerName, 'The header in which a single-sign-on proxy sends the username.'),
    trustedProxies: setting(
      listOf(network),
      [],
      'The addresses or ranges from which that header is trusted.',
    ),
  }),
  roles: setting(roles, {}, 'Roles, each with the condition under which a caller has it.'),
  checks: setting(
    roles,
    {},
    'Conditions that the `check` query evaluates. Any placeholder that is not built in is a variable that the caller gives.',
  ),
  rules: optional(
    rules,
    'Access rules: who may read or write what. With no rules, every allowed caller can read everything.',
  ),
});

/** What `createGateway` adds to the `auth` section. No file, flag or variable can set these. */
export interface EmbeddedAuth {
  readonly isEmbedded?: boolean;
  /** The application's function. What it returns is checked on each call. */
  readonly authenticate?: ((request: Request) => unknown) | undefined;
}

interface WithAuthSection {
  readonly auth: z.output<typeof auth> & EmbeddedAuth;
}

/** The names of the settings that enable an authentication method, such as `auth.jwt`. */
export function enabledAuthMethods({ auth }: WithAuthSection): string[] {
  const methods = {
    'auth.login': auth.login !== undefined,
    'auth.jwt': auth.jwt.issuer !== undefined,
    'auth.apiKeys': auth.apiKeys.length > 0,
    'auth.header': auth.header.name !== undefined,
    authenticate: auth.authenticate !== undefined,
  };
  return Object.entries(methods).flatMap(([method, isOn]) => (isOn ? [method] : []));
}

/** Whether `auth` enables an authentication method or explicitly allows anonymous callers. */
export function hasAuth(settings: WithAuthSection): boolean {
  return settings.auth.anonymous === true || enabledAuthMethods(settings).length > 0;
}

/** Whether the directory is read only as the people who log in, so that start-up must read nothing from it. */
export function lacksServiceAccount({
  auth,
  ldap,
}: WithAuthSection & {
  readonly ldap: { readonly bindDn?: string | undefined; readonly sasl?: string | undefined };
}): boolean {
  return auth.login?.bindDomain !== undefined && ldap.bindDn === undefined && ldap.sasl === undefined;
}

interface WithSources {
  readonly ldap: { readonly url: readonly unknown[]; readonly domain?: unknown };
  readonly ldif: readonly unknown[];
}

/**
 * Whether the gateway serves only the application that embeds it. That application chooses the address to listen on,
 * so with no `auth` anyone might reach the directory. The bundled sample has nothing to protect.
 */
export function refusesRequests(settings: WithAuthSection & WithSources): boolean {
  const isSample = !hasServer(settings.ldap) && settings.ldif.length === 0;
  return settings.auth.isEmbedded === true && !isSample && !hasAuth(settings);
}
