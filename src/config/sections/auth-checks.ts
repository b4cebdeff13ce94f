/** Rejects `auth` settings that are each valid but do not work together. */
import { hasServer } from '../addresses.js';
import { quote, SetupError } from '../../common/errors.js';
import type { Settings } from '../settings-schema.js';
import { isSafeKeyUrl, enabledAuthMethods, lacksServiceAccount } from './auth.js';

function* findProblems(settings: Settings): Iterable<string> {
  const { actAs, anonymous, login, jwt, apiKeys } = settings.auth;
  const methods = enabledAuthMethods(settings);
  if (!hasServer(settings.ldap) && actAs !== 'service') {
    yield `auth.actAs: ${actAs} needs an LDAP server. Name one with ldap.url.`;
  }
  if (anonymous === false && methods.length === 0) {
    yield 'With auth.anonymous false, no caller can be authenticated. Set auth.login, auth.jwt, auth.apiKeys or auth.header.';
  }
  if (actAs === 'user') {
    // `authenticate` may return only 'service' or 'anonymous', which need no password.
    const other = methods.find((method) => method !== 'auth.login' && method !== 'authenticate');
    if (other) yield `auth.actAs: user needs each caller's password, which ${other} lacks. Use actAs: proxy.`;
    if (!login) yield "auth.actAs: user needs each caller's password. Turn on auth.login.";
  }
  if (login?.userDnPattern !== undefined && login.userFilter !== undefined) {
    yield 'auth.login.userDnPattern and auth.login.userFilter cannot be used together. Keep one of them.';
  }
  if (login?.bindDomain !== undefined) yield* findBindDomainProblems(settings);
  if (jwt.jwksUrl !== undefined && jwt.jwksFile !== undefined) {
    yield 'auth.jwt.jwksUrl and auth.jwt.jwksFile cannot be used together. Keep one of them.';
  }
  if (jwt.issuer !== undefined && (jwt.jwksUrl ?? jwt.jwksFile) === undefined && !isSafeKeyUrl(jwt.issuer)) {
    yield 'auth.jwt.issuer is not an https:// URL, so its keys cannot be discovered. Set auth.jwt.jwksUrl or auth.jwt.jwksFile.';
  }
  for (const [index, { name, key }] of apiKeys.entries()) {
    const duplicate = apiKeys.slice(0, index).find((other) => other.key === key);
    if (duplicate)
      yield `In auth.apiKeys, ${quote(duplicate.name)} and ${quote(name)} share a key. Give each its own.`;
  }
}

function* findBindDomainProblems(settings: Settings): Iterable<string> {
  const { auth, cache, hide } = settings;
  if (auth.login?.userDnPattern !== undefined) {
    yield 'auth.login.bindDomain and auth.login.userDnPattern cannot be used together. Keep one of them.';
  }
  if (!lacksServiceAccount(settings)) return;
  if (auth.actAs !== 'user') {
    yield 'With auth.login.bindDomain and no ldap.bindDn, only callers can read the directory. Set auth.actAs: user, or name a service account.';
  }
  const readsAsService = {
    'The change feed reads as the service account. Set cache.watch: off': cache.watch !== 'off',
    'auth.roles and auth.checks read as the service account. Remove them':
      Object.keys({ ...auth.roles, ...auth.checks }).length > 0,
    'hide.under is checked as the service account. Remove it': hide.under.length > 0,
  };
  for (const [problem, isPresent] of Object.entries(readsAsService)) {
    if (isPresent) yield `${problem}, or set ldap.bindDn.`;
  }
}

export function checkAuth(settings: Settings): void {
  const [problem] = findProblems(settings);
  if (problem !== undefined) throw new SetupError(problem);
}
