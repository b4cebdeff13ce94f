import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { start389 } from '../../servers/389.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startSamba } from '../../servers/samba.js';
import { ADA } from '../../support/sample.js';
import { interruptible, resumeContract } from './resume-contract.js';
import { feedContract, ldif, newUnit, watching } from './support.js';

describe('389 DS', () => {
  let server: LdapServer;
  beforeAll(async () => void (server = await start389()));
  afterAll(() => server.close());

  describe('persistent search', () =>
    feedContract({ server: () => server, mode: 'persistentSearch', deletes: 'deleted' }));
  describe('polling', () => feedContract({ server: () => server, mode: 'polling', deletes: 'not at all' }));

  test('a persistent search cannot resume, so a lost connection is a reset', async () => {
    const { whileDown, changes } = await interruptible(server);
    await whileDown(() => Promise.resolve());
    expect(changes).toEqual([{ kind: 'reset', broken: true }, { kind: 'reset' }]);
  });
});

describe('Samba', () => {
  let server: LdapServer;
  let privileged: LdapServer;
  beforeAll(async () => {
    server = await startSamba();
    const ldapSettings = { ...server.ldapSettings, bindDn: server.rootDn, bindPassword: server.rootPassword };
    privileged = { ...server, ldapSettings };
  });
  afterAll(() => server.close());

  describe('notification', () =>
    feedContract({ server: () => privileged, mode: 'notification', deletes: 'deleted' }));
  describe('polling', () => feedContract({ server: () => privileged, mode: 'polling', deletes: 'deleted' }));

  describe('notification that resumes', () => resumeContract(() => privileged));
  describe('polling that resumes', () => resumeContract(() => privileged, { watch: 'poll' }));

  test('an ordinary account cannot learn of missed deletes, so a lost connection is a reset', async () => {
    const { whileDown, changes } = await interruptible(server);
    await whileDown(() => Promise.resolve());
    expect(changes).toEqual([{ kind: 'reset', broken: true }, { kind: 'reset' }]);
  });

  test('the move of an unknown entry is a reset only if it has children', async () => {
    const { ann, unit } = await newUnit(server);
    const [box, crate] = [`cn=box,${unit}`, `cn=crate,${unit}`];
    await server.modify(`dn: ${box}\nobjectClass: container\n\n${ldif.person(`cn=bo,${box}`)}`);
    const { next, changes } = await watching(privileged.ldapSettings);
    await server.modify(ldif.move(ann, `cn=anne,${unit}`) + ldif.move(box, crate));
    expect(await next(3)).toEqual([`moved cn=anne,${unit}`, `moved ${crate}`, 'reset']);
    expect(changes[2]).toEqual({ kind: 'reset' });
  });

  test('an ordinary account learns of the rename of an entry that it never read', async () => {
    const { ann, unit } = await newUnit(server);
    const { next, warnings } = await watching(server.ldapSettings);
    await server.modify(ldif.move(ann, `cn=anne,${unit}`));
    expect(await next()).toEqual([`moved cn=anne,${unit}`]);
    expect(warnings()).toEqual([expect.stringContaining('cannot see into "CN=Deleted Objects')]);
  });

  test('for an ordinary account, the delete of a member that it never read is a reset', async () => {
    const { ann, unit } = await newUnit(server);
    await server.modify(`dn: cn=crew,${unit}\nobjectClass: group\nmember: ${ann}\n`);
    const { next, read } = await watching(server.ldapSettings);
    await read([`cn=crew,${unit}`], ['member']);
    await server.modify(ldif.remove(ann));
    expect(await next()).toEqual(['reset']);
  });

  test.each(['auto', 'poll'])(
    'under watch: %s it learns of the delete of one that it read',
    async (watch) => {
      const { ann } = await newUnit(server);
      const { next, read, search, changes } = await watching(server.ldapSettings, { watch });
      await Promise.all([search('(objectClass=user)'), read([ann])]);
      await server.modify(ldif.remove(ann));
      expect(await next()).toEqual([`deleted ${ann}`]);
      await server.modify(ldif.set(server.dnOf(ADA), 'title', watch));
      await next();
      expect(changes.map(({ kind }) => kind)).toEqual(['deleted', 'modified']);
    },
  );
});
