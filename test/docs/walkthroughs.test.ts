// The tutorial and the recipes work as written: on the sample, and against real slapd and Redis.

import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join, resolve } from 'node:path';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { LIBRARY_URL } from '../support/cli.js';
import { ADA, BASE, GATEWAY, PASSWORD } from '../support/sample.js';
import { readPage, RECIPES, TUTORIAL } from './pages.js';
import { Walkthrough, type WalkthroughOptions } from './walkthrough.js';

function startDirectory(): Promise<Slapd> {
  return startSlapd({
    modules: ['syncprov'],
    databaseConfig: 'overlay syncprov',
    access: `access to * by dn.exact="${GATEWAY}" write by self write by users read`,
  });
}

function replacementsFor(slapd: Slapd): Record<string, string> {
  return {
    'ldaps://ldap.example.com': slapd.url,
    '-D cn=admin,dc=example,dc=com -W': `-D ${slapd.rootDn} -w ${slapd.rootPassword}`,
  };
}

describe('the tutorial', () => {
  test('works from start to end', { timeout: 180_000 }, async () => {
    const slapd = await startDirectory();
    onTestFinished(slapd.close);
    const redis = await startRedis();
    onTestFinished(redis.close);
    const replacements = { ...replacementsFor(slapd), 'redis://localhost:6379': redis.url };
    await new Walkthrough({ replacements }).follow(TUTORIAL);
  });

  test('works on the sample, without the steps that need a server', () =>
    new Walkthrough({ replacements: {} }).follow(TUTORIAL, /^## [25]\./));

  test('is under 1,500 words', () => {
    expect(readPage(TUTORIAL).split(/\s+/).length).toBeLessThan(1500);
  });
});

/** An OpenID Connect provider, and an access token from it for Ada as an auditor. */
async function startIdentityProvider(): Promise<{ issuer: string; token: string }> {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const keys = [await exportJWK(publicKey)];
  const server = createServer((request, response) => {
    const body = request.url === '/keys' ? { keys } : { issuer, jwks_uri: `${issuer}/keys` };
    response.writeHead(200, { connection: 'close' }).end(JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const issuer: string = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const token = await new SignJWT({ preferred_username: 'ada.okafor', realm_access: { roles: ['auditor'] } })
    .setProtectedHeader({ alg: 'ES256' })
    .setIssuer(issuer)
    .setAudience('dirgraph')
    .setExpirationTime('1h')
    .sign(privateKey);
  return { issuer, token };
}

/** FreeIPA's layout: a system account, a user in a group, and the user's copy under cn=compat. */
const FREEIPA_TREE = [
  ...[
    'cn=etc',
    'cn=sysaccounts,cn=etc',
    'cn=accounts',
    'cn=users,cn=accounts',
    'cn=groups,cn=accounts',
    'cn=compat',
    'cn=users,cn=compat',
  ].map((rdns) => `dn: ${rdns},${BASE}\nobjectClass: applicationProcess\n`),
  `dn: uid=dirgraph,cn=sysaccounts,cn=etc,${BASE}\nobjectClass: account\nobjectClass: simpleSecurityObject\nuserPassword: ${PASSWORD}\n`,
  ...['accounts', 'compat'].map(
    (tree) =>
      `dn: uid=pia,cn=users,cn=${tree},${BASE}\nobjectClass: inetOrgPerson\ncn: Pia Lind\nsn: Lind\nuserPassword: ${PASSWORD}\n`,
  ),
  `dn: cn=ipausers,cn=groups,cn=accounts,${BASE}\nobjectClass: groupOfNames\nmember: uid=pia,cn=users,cn=accounts,${BASE}\n`,
].join('\n');

const FROM_BUNDLE = { "from 'dirgraph'": `from '${LIBRARY_URL}'` };

describe('the recipe', () => {
  // The recipes that run on a server share one. Those that write to it change entries that no other recipe depends on.
  let slapd: Slapd;
  beforeAll(async () => {
    slapd = await startDirectory();
  });
  afterAll(() => slapd.close());

  function walkthrough({ replacements, ...options }: Partial<WalkthroughOptions> = {}): Walkthrough {
    return new Walkthrough({
      startsImplicitly: true,
      replacements: { ...replacements, ...replacementsFor(slapd) },
      ...options,
    });
  }

  /** Recipes that need more than a gateway, or that have more to check than their output. No settings mean the sample. */
  const special: Record<string, (page: string, settings?: object) => Promise<void>> = {
    'docs/recipes/cron-job.md': (page, settings) => {
      const ldapSection = /^ {2}ldap: \{.*?\},\n/ms.exec(readPage(page))![0];
      const reader = walkthrough({
        replacements: { ...FROM_BUNDLE, ...(!settings && { [ldapSection]: '' }) },
      });
      reader.write('ldap-password', PASSWORD);
      return reader.follow(page);
    },

    'docs/recipes/unit-tests.md': (page) => walkthrough({ replacements: FROM_BUNDLE }).follow(page),

    'docs/recipes/export.md': async (page) => {
      const reader = walkthrough();
      await reader.follow(page);
      const read = (name: string) => readFileSync(join(reader.folder, name), 'utf8');
      expect(read('people.csv')).toContain('Ada Okafor');
      expect(read('all-staff.csv')).toContain(ADA);
    },

    'docs/recipes/freeipa.md': async (page) => {
      await slapd.modify(FREEIPA_TREE);
      const reader = walkthrough({
        replacements: { 'ldaps://ipa.example.com': slapd.url, '  tls: { caFile: /etc/ipa/ca.crt }\n': '' },
      });
      reader.write('ldap-password', PASSWORD);
      await reader.follow(page);
    },

    'docs/recipes/websockets.md': (page, settings) => {
      const reader = walkthrough({ settings });
      symlinkSync(resolve('node_modules'), join(reader.folder, 'node_modules'));
      return reader.follow(page);
    },

    'docs/recipes/single-sign-on.md': async (page) => {
      const { issuer, token } = await startIdentityProvider();
      await walkthrough({ replacements: { 'https://id.example.com/realms/staff': issuer }, token }).follow(
        page,
      );
    },
  };

  // test/package follows these, in apps that have the packages which they need.
  const forHostApps = ['apollo-and-relay', 'backend-for-frontend', 'nextjs', 'yoga-plugins'].map(
    (name) => `docs/recipes/${name}.md`,
  );

  // test/ldap-client/kerberos.vendors.test.ts follows the first, on Samba.
  const needsServer = /active-directory|freeipa/;

  const follow = (page: string, settings?: object) =>
    special[page]?.(page, settings) ?? walkthrough({ settings }).follow(page);

  test.each(RECIPES.filter((page) => !forHostApps.includes(page) && !needsServer.test(page)))(
    '%s works with no server',
    (page) => follow(page),
  );

  test.each(['cron-job', 'freeipa', 'self-service', 'websockets'].map((name) => `docs/recipes/${name}.md`))(
    '%s works on slapd',
    (page) => follow(page, { ldap: slapd.ldapSettings }),
  );
});
