/** The setting types for URLs and hosts. No message here repeats a password that is in a URL. */
import { isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { quote, SetupError } from '../common/errors.js';
import { type SettingType, scalar, SPACES_OR_COMMAS, STRING } from './setting-types.js';

const LDAP_PORTS = new Map([
  ['ldap', 389],
  ['ldaps', 636],
]);
// The ports that imply ldaps:// for a bare host. 3269 is Active Directory's global catalog.
const TLS_PORTS = [636, 3269];

function readHostAndPort(text: string): { host: string; port: number | undefined } | undefined {
  const match = /^(\[.+\]|[^\s:/\\?#,@]+)(?::(\d*))?$/.exec(isIPv6(text) ? `[${text}]` : text);
  const host = domainToASCII(match?.[1] ?? '');
  const port = match?.[2] ? Number(match[2]) : undefined;
  return host === '' || port === 0 || (port ?? 0) > 65535 ? undefined : { host, port };
}

/** Parses an LDAP URL (RFC 4516) or a bare host into `scheme://host:port` and the DN in its path. */
export function readLdapUrl(text: string): { url: string; baseDn: string | undefined } {
  if (/^ldapi:\/\//i.test(text.trim())) return readSocketUrl(text.trim());
  if (text.includes('@')) {
    throw new SetupError('An LDAP URL holds no user or password. Use ldap.bindDn and ldap.bindPassword.');
  }
  const [, givenScheme, authority = '', path = '', query = ''] =
    /^(?:([a-z][a-z0-9+.-]*):\/\/)?([^/?]*)\/?([^?]*)(.*)$/is.exec(text.trim()) ?? [];
  // In OpenLDAP's tools, `ldap:///` means localhost.
  const address = readHostAndPort(givenScheme !== undefined && authority === '' ? 'localhost' : authority);
  const scheme = givenScheme?.toLowerCase() ?? (TLS_PORTS.includes(address?.port ?? 0) ? 'ldaps' : 'ldap');
  const defaultPort = LDAP_PORTS.get(scheme);
  if (defaultPort === undefined)
    throw new SetupError(`${quote(text)} must begin with ldap://, ldaps:// or ldapi://.`);
  if (address === undefined || (givenScheme === undefined && /^ldaps?:?$/i.test(authority) && path !== '')) {
    throw new SetupError(
      `${quote(text)} is not an LDAP URL. Write it as ldap://host:389 or ldaps://host:636.`,
    );
  }
  if (/[^?]/.test(query)) {
    throw new SetupError(`${quote(text)} has attributes, a scope or a filter. Remove all from the "?" on.`);
  }
  return {
    url: `${scheme}://${address.host}:${address.port ?? defaultPort}`,
    baseDn: path === '' ? undefined : percentDecoded(path),
  };
}

/**
 * Parses an ldapi URL. OpenLDAP puts the socket's percent-encoded path in place of the host. The common unencoded
 * form, `ldapi:///run/slapd/ldapi`, is accepted too.
 */
function readSocketUrl(text: string): { url: string; baseDn: string | undefined } {
  const [, authority = '', path = ''] = /^ldapi:\/\/([^/]*)\/?(.*)$/is.exec(text) ?? [];
  const isPlainPath = authority === '' && path !== '' && !path.includes('=');
  const socket = percentDecoded(isPlainPath ? `/${path}` : authority);
  if (text.includes('?') || (socket !== '' && !socket.startsWith('/'))) {
    throw new SetupError(`${quote(text)} names no socket. Write it as ldapi://%2Frun%2Fslapd%2Fldapi.`);
  }
  const baseDn = isPlainPath || path === '' ? undefined : percentDecoded(path);
  return { url: `ldapi://${encodeURIComponent(socket)}`, baseDn };
}

function percentDecoded(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw new SetupError(`${quote(path)} has a "%" that begins no escape. Write it as %25.`);
  }
}

export const ldapUrl: SettingType<string, string> = {
  ...scalar('URL', STRING, (value) => readLdapUrl(value).url),
  // Commas and spaces separate URLs, except within the DN in a path or within what may be a password.
  separator: /[\s,]+(?=[a-z]+:\/\/)|(?<!=[^/]*)[\s,]+(?![^@]*@)/i,
};

/** Whether the settings name an LDAP server, and not LDIF or the sample. */
export function hasServer(ldap: { readonly url: readonly unknown[]; readonly domain?: unknown }): boolean {
  return ldap.url.length > 0 || ldap.domain !== undefined;
}

export const dnsDomain = scalar('domain', STRING, (value) => {
  // `domainToASCII` would drop a path.
  const domain = /[/\\?#]/.test(value) ? '' : domainToASCII(value.trim().replace(/\.$/, ''));
  if (/^[\w-]{1,63}(\.[\w-]{1,63})*$/.test(domain) && isIP(domain) === 0) return domain;
  throw new SetupError('It is not a DNS domain. Write it as corp.example.com, and give a URL in ldap.url.');
});

export const siteName = scalar('name', STRING, (value) => {
  if (/^[\w-]{1,63}$/.test(value.trim())) return value.trim();
  throw new SetupError(
    `${quote(value)} is not a site's name. Write it as in DNS, such as Default-First-Site-Name.`,
  );
});

export const dnsServer: SettingType<string, string> = {
  ...scalar('address', STRING, (value) => {
    const { host = '', port = 53 } = readHostAndPort(value.trim()) ?? {};
    if (isIP(host.replace(/^\[|\]$/g, '')) !== 0) return `${host}:${port}`;
    throw new SetupError(`${quote(value)} is not an IP address. Write it as 192.0.2.1 or 192.0.2.1:53.`);
  }),
  separator: SPACES_OR_COMMAS,
};

export const hostAndPort: SettingType<string, string> = {
  ...scalar('node', STRING, (value) => {
    const node = value.trim();
    if (node.includes('@')) {
      throw new SetupError('A node holds no user or password. Use redis.username and redis.password.');
    }
    if (readHostAndPort(node.replace(/^rediss?:\/\/|\/$/g, '')) !== undefined) return node;
    throw new SetupError(`${quote(value)} is not a node. Write it as host:port.`);
  }),
  separator: SPACES_OR_COMMAS,
};

export const listeningHost = scalar('host', STRING, (value) => {
  const host = value.trim().replace(/^\[(.*)\]$/, '$1');
  if (isIP(host) !== 0 || /^[\w.-]+$/.test(host)) return host.toLowerCase();
  throw new SetupError(`${quote(value)} is not a host name or an IP address. A port goes in server.port.`);
});

export const redisUrl = scalar('URL', STRING, (value) => {
  const text = value.includes('://') ? value.trim() : `redis://${value.trim()}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^rediss?:$/.test(url.protocol) && url.hostname && !url.hash && /^\/?\d*$/.test(url.pathname)) {
    return text.replace(/^\w+/, (scheme) => scheme.toLowerCase());
  }
  throw new SetupError(
    'It is not a Redis URL. Write it as redis://host:6379 or rediss://host:6379, and put a password with special characters in redis.password.',
  );
});

/** An HTTP URL. Trailing slashes are removed, so that a route can be appended. */
export const webUrl = scalar('URL', STRING, (value) => {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) {
    return url.href.replace(/\/+$/, '');
  }
  throw new SetupError('Write it as https://host or https://host/path, with no user, query or fragment.');
});
