// The GraphQL examples in the README and the reference run, and their settings are valid.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { getOperationAST, parse } from 'graphql';
import { afterAll, describe, expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { parseSettings } from '../../src/config/settings.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { scratchFolder } from '../support/cleanup.js';
import { spawnGateway } from '../support/cli.js';
import { subscribe } from '../support/events.js';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';
import { codeBlocksOf, PAGES, RECIPES, TUTORIAL } from './pages.js';

// walkthroughs.test.ts runs the tutorial and the recipes, each with its own settings.
const pages = PAGES.filter((page) => page !== TUTORIAL && !RECIPES.includes(page));

function examples(language: string): { page: string; number: number; text: string }[] {
  return pages.flatMap((page) =>
    codeBlocksOf(page)
      .filter((block) => block.language === language)
      .map(({ text }, index) => ({ page, number: index + 1, text })),
  );
}

describe('GraphQL examples', async () => {
  const slapd = await startSlapd({
    modules: ['syncprov'],
    databaseConfig: 'overlay syncprov',
    access: 'access to * by users write',
  });
  const [sample, server] = await Promise.all([
    // What `npm start` serves.
    spawnGateway(),
    startGateway({
      ldap: slapd.ldapSettings,
      writes: true,
      auth: { login: {}, rules: [{ to: 'authenticated', can: ['read', 'write', 'admin'] }] },
    }),
  ]);
  afterAll(async () => {
    await Promise.all([sample.close(), server.close()]);
    await slapd.close();
  });
  const asAda = basicHeader('ada.okafor');
  // Those on extending the schema run in test/library, against the schemas that they are written for.
  const ofKind = (kind: string) =>
    examples('graphql').filter(
      ({ page, text }) => !/embedding|backend/.test(page) && getOperationAST(parse(text))!.operation === kind,
    );

  test.each(ofKind('query'))('$page, $number finds something in the sample', async ({ text }) => {
    const { data, ...rest } = await sample.query(text);
    expect(rest).toEqual({});
    expect(Object.values(data)).not.toContain(null);
    expect(JSON.stringify(data)).not.toContain('"nodes":[]');
  });

  test.each(ofKind('mutation'))('$page, $number succeeds on the sample and on slapd', async ({ text }) => {
    for (const { data, ...rest } of [await sample.query(text), await server.query(text, {}, asAda)]) {
      expect(rest).toEqual({});
      expect(Object.values(data)).not.toContain(null);
    }
  });

  test.each(ofKind('subscription'))('$page, $number reports a change to the sample', async ({ text }) => {
    const events = await subscribe(sample, text);
    await sample.data(`mutation { updatePerson(dn: "${ADA}", input: { title: "Example" }) { dn } }`);
    expect(await events.next()).toMatchObject({ data: { entryChanged: { kind: 'MODIFIED' } } });
  });

  test.each(ofKind('subscription'))('$page, $number reports a change on slapd', async ({ text, number }) => {
    const events = await subscribe(server, text, asAda);
    await slapd.modify(`dn: ${ADA}\nchangetype: modify\nreplace: title\ntitle: Example ${number}\n`);
    expect(await events.next()).toMatchObject({ data: { entryChanged: { kind: 'MODIFIED' } } });
  });
});

describe('examples of settings', () => {
  const folder = scratchFolder();
  let secrets = 0;
  const secretFile = (): string => {
    const file = join(folder, String(secrets++));
    writeFileSync(file, String(secrets).repeat(40));
    return file;
  };
  // The others are for Kubernetes and GraphQL Code Generator.
  const ofOurSettings = examples('yaml').filter(
    ({ text }) => !/^(apiVersion|containers|spec|generates):/m.test(text),
  );

  test.each(ofOurSettings)('$page, $number is valid', ({ text }) => {
    const given = parseYaml(text.replace(/(\w+File): [\w./-]+/g, (_all, key) => `${key}: ${secretFile()}`));
    const server = { ...(!given.ldap?.domain && { url: 'ldap://ldap.example.com' }), ...given.ldap };
    expect(() => parseSettings(given.ldif ? given : { ...given, ldap: server })).not.toThrow();
  });
});
