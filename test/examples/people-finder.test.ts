import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Route } from 'playwright-core';
import { afterAll, afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { withPeopleFinder } from '../../examples/people-finder/site.js';
import { createGateway, type Settings } from '../../src/index.js';
import { startSlapd } from '../servers/slapd.js';
import { startBrowser } from '../support/browser.js';
import { change } from '../support/changes.js';
import { readRecords } from '../support/records.js';
import { ADA, ADA_MANAGER, ENGINEERING, PASSWORD, PEOPLE, personDn } from '../support/sample.js';

const HTML = '<img src=x onerror=alert(1)> Markup & "Co"';
const WATCHED = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
const slapd = await startSlapd({
  ...WATCHED,
  extraLdif:
    change.person(personDn('boss'), `uid: boss\ncn: Own Boss\nmanager: ${personDn('boss')}\n`) +
    change.person(
      personDn('aide'),
      `uid: aide\ncn: Ольга Лінд\ncn: Olha Lind\ndisplayName: Ольга Лінд\nmanager: ${personDn('boss')}\n`,
    ) +
    change.person(
      personDn('markup'),
      `uid: markup\ncn: ${HTML}\ntitle: </p><script>alert(2)</script>\nmail: a@example.com?bcc=b@example.com
telephoneNumber: javascript:alert(3)\nmanager: ${personDn('oliver.finch')}\n`,
    ),
});
const { page, complaints, close } = await startBrowser();

async function startSite(settings: Settings = {}) {
  const auth = { anonymous: true };
  const gateway = await createGateway({
    ldap: slapd.ldapSettings,
    auth,
    log: { level: 'silent' },
    ...settings,
  });
  const server = createServer(withPeopleFinder(gateway.listener, settings.server?.basePath));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => gateway.close().then(() => server.close().closeAllConnections()),
  };
}

async function ownSite(settings: Settings): Promise<string> {
  const { origin, close } = await startSite(settings);
  onTestFinished(close);
  return origin;
}

const site = await startSite();
afterAll(() => close().then(site.close).then(slapd.close));
beforeEach(() => void complaints.splice(0));
afterEach(async () => {
  await page.unrouteAll({ behavior: 'ignoreErrors' });
  await page.goto('about:blank');
  // Chromium logs each refused or broken request. Anything else is a fault, such as a breach of the CSP.
  expect(complaints.filter((text) => !text.startsWith('Failed to load resource'))).toEqual([]);
});

const box = page.getByRole('combobox', { name: 'Search people' });
const texts = (selector: string) => expect.poll(() => page.locator(selector).allTextContents());
const names = (list: string) => texts(`[aria-label="${list}"] strong`);
const expectHeading = (text: string) => texts('h1').toEqual([text]);
const click = (role: 'link' | 'button', name: string) => page.getByRole(role, { name }).click();

async function open(path: string, heading: string, origin = site.origin): Promise<void> {
  await page.goto(`${origin}/#/${path}`);
  await expectHeading(heading);
}

async function openLongList(): Promise<void> {
  await open('', 'Find a colleague');
  await page.getByRole('link', { name: 'engineering', exact: true }).click();
  await names('Members').toHaveLength(48);
}

async function signIn(password = PASSWORD): Promise<void> {
  await page.getByLabel('Username').fill('ada.okafor');
  await page.getByLabel('Password').fill(password);
  await click('button', 'Sign in');
}

describe('type-ahead', () => {
  test('is a combobox that works from the keyboard alone', async () => {
    await open('', 'Find a colleague');
    await page.keyboard.press('/');
    await page.keyboard.type('ada oka');
    await names('Suggestions').toEqual(['Ada Okafor']);
    expect(await box.getAttribute('aria-expanded')).toBe('true');
    await page.keyboard.press('Escape');
    expect(await box.getAttribute('aria-expanded')).toBe('false');

    await page.keyboard.press('ArrowDown');
    await page.getByRole('listbox').waitFor();
    await page.keyboard.press('ArrowUp');
    const selected = page.getByRole('option', { selected: true });
    expect(await box.getAttribute('aria-activedescendant')).toBe(await selected.getAttribute('id'));
    await page.keyboard.press('Enter');
    await texts('h1:focus').toEqual(['Ada Okafor']);
  });

  test('discards a slow response to earlier text', async () => {
    await open('', 'Find a colleague');
    const held = new Promise<Route>((hold) => {
      void page.route('**/graphql', (route) =>
        route.request().postDataJSON().variables?.text === 'ingrid' ? hold(route) : route.continue(),
      );
    });
    await box.fill('ingrid');
    const slow = (await held).request();
    await box.fill('ada oka');
    await names('Suggestions').toEqual(['Ada Okafor']);
    await expect.poll(() => slow.failure()?.errorText).toBe('net::ERR_ABORTED');
  });

  test('says when nothing matches, and Enter leads to all results', async () => {
    await open('', 'Find a colleague');
    await box.fill('*)(uid=*');
    await texts('.popup p').toEqual(['Nothing matches “*)(uid=*”.']);
    await box.fill('ada oka');
    await box.press('Enter');
    await names('Results').toEqual(['Ada Okafor']);
    await box.fill('ma');
    await page.getByRole('option', { name: 'All results' }).click();
    await expectHeading('Results for “ma”');
  });
});

describe('search', () => {
  const facet = (title: string) => texts(`[aria-label=${title}] a`);

  test('finds a name without its accents, or with a typo, and finds groups', async () => {
    await open('', 'Find a colleague');
    await box.fill('ibanez');
    await names('Suggestions').toEqual(['Mateo Ibáñez']);
    await box.fill('okafro');
    await names('Suggestions').toEqual(['Ada Okafor']);
    await box.press('Enter');
    await names('Results').toEqual(['Ada Okafor']);
    await texts('hgroup p').toEqual([expect.stringContaining('These are close')]);
    await box.fill('club');
    await page.getByRole('option', { name: 'kite-club' }).click();
    await expectHeading('kite-club');
    await open('search/club', 'Results for “club”');
    await texts('h2, .chips a').toEqual(['Groups', 'kite-club']);
  });

  test("facets count a group's people, narrow them together, and can be undone", async () => {
    const inLisbon = readRecords(await slapd.ldapsearch(['(&(ou=Engineering)(l=Lisbon))', '1.1'])).length;
    await open('', 'Find a colleague');
    await page.getByRole('link', { name: 'all-staff', exact: true }).click();
    await click('link', 'Engineering 200');
    await texts('h2').toContain('200 people');
    await facet('Department').toContainEqual(expect.stringMatching(/^Sales \d+$/));
    await click('link', `Lisbon ${inLisbon}`);
    await texts('h2').toContain(`${inLisbon} people`);
    await page.reload();
    await texts('.facet [aria-current=true]').toEqual([`Engineering ${inLisbon}`, `Lisbon ${inLisbon}`]);
    await click('link', `Lisbon ${inLisbon}`);
    await texts('h2').toContain('200 people');
    await click('button', 'Show more');
    await names('Members').toHaveLength(96);
    await texts('.facet [aria-current=true]').toEqual(['Engineering 200']);
  });

  test('a choice that leaves nobody is shown as text, and can be undone', async () => {
    await open(`search/okafor?l=${encodeURIComponent(HTML)}`, 'Results for “okafor”');
    await texts('[aria-label=People] p').toEqual(['Nobody is left with these filters.']);
    await facet('Location').toEqual(['Lisbon 1', `${HTML} `]);
    await click('link', 'Markup');
    await names('Results').toEqual(['Ada Okafor']);
  });

  test('there are no facets for what is hidden, or cannot be counted', async () => {
    await open(
      'search/ma',
      'Results for “ma”',
      await ownSite({ hide: { attributes: ['l'] }, limits: { scan: 200 } }),
    );
    await texts('h2, .notice').toEqual(['Department', 'People']);
    await page.evaluate(() => (location.hash = '#/search/example'));
    await texts('h1, h2, .notice').toEqual(['Results for “example”', 'People']);
  });
});

test('a person links to why they are in each group, which follows the directory', async () => {
  const path = '.path strong, .path .reason';
  await open('user/ada.okafor', 'Ada Okafor');
  await click('link', 'Why in lisbon-office?');
  await texts(path).toEqual(['Ada Okafor', 'matches the rule of memberURL', 'lisbon-office']);
  await page.goBack();
  await click('link', 'Why in all-staff?');
  await expectHeading('Why Ada Okafor is in all-staff');
  await texts(path).toEqual(
    ['Ada Okafor', 'engineering', 'product', 'all-staff']
      .flatMap((name) => ['is listed in member', name])
      .slice(1),
  );
  await texts('#live').toEqual(['Live']);
  await slapd.modify(change.modify(ENGINEERING, 'delete', 'member', ADA));
  await expectHeading('Ada Okafor is not in all-staff').finally(() =>
    slapd.modify(change.modify(ENGINEERING, 'add', 'member', ADA)),
  );
  await texts('h2').toEqual(['Through 2 groups']);
});

describe('pages', () => {
  test('a person has a photo, contact details, groups and managers', async () => {
    await open('user/ada.okafor', 'Ada Okafor');
    await texts('dd a').toEqual([
      'ada.okafor@example.com',
      'ada@example.org',
      '+1 312 555 0100',
      '+1 415 555 0100',
    ]);
    expect(await page.locator('a[href="tel:+13125550100"]').count()).toBe(1);
    await texts('.chips a').toEqual(expect.arrayContaining(['all-staff', 'kite-club', 'lisbon-office']));
    await names('Managers').toEqual([
      'Ingrid Solberg',
      'Amara Diallo',
      expect.any(String),
      'Priya Raman',
      expect.stringMatching(/^Mateo/),
    ]);
    await expect.poll(() => page.locator('.profile img').evaluate((image) => image.naturalWidth)).toBe(96);
  });

  test('the org chart can be navigated up and down, with permanent links and the back button', async () => {
    await open('user/ada.okafor', 'Ada Okafor');
    await click('link', 'Priya Raman');
    await expectHeading('Priya Raman');
    await click('link', 'Mateo Ib');
    await names('Direct reports').toContain('Ada Okafor');
    await page.goBack();
    await expectHeading('Priya Raman');
    await page.reload();
    await expect.poll(() => page.title()).toBe('Priya Raman · People');
  });

  test('a group lists its people a page at a time, and the back button finds the place again', async () => {
    await open('', 'Find a colleague');
    await page.getByRole('link', { name: 'engineering', exact: true }).click();
    await texts('h2').toEqual(['Department', 'Location', '200 people', 'Part of']);
    await names('Members').toHaveLength(48);
    await click('button', 'Show more');
    await names('Members').toHaveLength(96);
    const last = page.locator('[aria-label=Members] a').last();
    await last.click();
    await page.locator('.profile').waitFor();
    await page.goBack();
    await names('Members').toHaveLength(96);
    expect((await last.boundingBox())!.y).toBeLessThan(720);
  });

  test('"Show more" reads only the next page, moves the focus to it, and says if it cannot', async () => {
    // With no live updates, which read every page again.
    const cursors: unknown[] = [];
    let isOffline = false;
    await page.route('**/graphql', (route) => {
      const { query, variables } = route.request().postDataJSON();
      if (isOffline || query.startsWith('subscription')) return route.abort();
      if (query.includes('$after')) cursors.push(variables.after);
      return route.continue();
    });
    await openLongList();
    for (const shown of [48, 96]) {
      await page.locator('#more').press('Enter');
      await names('Members').toHaveLength(shown + 48);
      expect(await page.locator(`.cards li:nth-child(${shown + 1}) a:focus`).count()).toBe(1);
    }
    expect(cursors).toEqual([undefined, expect.any(String), expect.any(String)]);
    isOffline = true;
    await click('button', 'Show more');
    await texts('.cards + .notice').toEqual([expect.stringContaining('No more could be loaded')]);
  });

  test('reload, Back and Forward keep the place in a long list, and so does going to the search box', async () => {
    const expectPlace = async (top: number) => {
      await names('Members').toHaveLength(96);
      expect(await page.evaluate(() => scrollY)).toBe(top);
    };
    await openLongList();
    await click('button', 'Show more');
    await names('Members').toHaveLength(96);
    await page.evaluate(() => scrollTo(0, 700));
    await page.reload();
    await expectPlace(700);
    await page.evaluate(() => scrollTo(0, 800));
    await page.goBack();
    await expectHeading('Find a colleague');
    await page.goForward();
    await expectPlace(800);
    await page.keyboard.press('/');
    await page.keyboard.type('ada');
    await expectPlace(800);

    const card = page.locator('.card').nth(70);
    const name = await card.locator('strong').textContent();
    await card.press('Enter');
    await page.locator('.profile').waitFor();
    await page.goBack();
    await texts('[aria-label=Members] a:focus strong').toEqual([name]);
  });

  test.each([1280, 375])('the header does not cover the focused card at a width of %i', async (width) => {
    await page.setViewportSize({ width, height: 500 });
    onTestFinished(() => page.setViewportSize({ width: 1280, height: 720 }));
    await openLongList();
    const header = (await page.locator('header').boundingBox())!.height;
    for (const covered of [5, 25, 45]) {
      await page.locator('.card').nth(21).focus();
      await page
        .locator('.card')
        .nth(20)
        .evaluate((card, top) => scrollBy(0, card.getBoundingClientRect().top - top), header - covered);
      await page.keyboard.press('Shift+Tab');
      expect((await page.locator('.card:focus').boundingBox())!.y).toBeGreaterThanOrEqual(header);
    }
  });

  test('a name in another script comes with the Latin cn', async () => {
    await open('user/aide', 'Ольга Лінд');
    await texts('.latin-name').toEqual(['Olha Lind']);
    await box.fill('olha lind');
    await texts('[role=option] small').toEqual(['Olha Lind']);
    await open('user/boss', 'Own Boss');
    await texts('.team small').toEqual(['Olha Lind']);
    await texts('.latin-name').toEqual([]);
  });

  test('someone who is their own manager is not their own report, nor a peer of their reports', async () => {
    await open('user/boss', 'Own Boss');
    await texts('main .card strong').toEqual(['Own Boss', 'Ольга Лінд']);
    await texts('.caption').toEqual(['1 direct report']);
    await open('user/aide', 'Ольга Лінд');
    await texts('main .card strong').toEqual(['Own Boss', 'Ольга Лінд']);
  });

  test('HTML in the directory stays text, and someone with no photo has initials', async () => {
    await open('', 'Find a colleague');
    await box.fill('markup');
    await names('Suggestions').toEqual([HTML]);
    await page.getByRole('option').click();
    await expectHeading(HTML);
    await texts('.profile > .avatar').toEqual(['IC']);
    expect(await page.locator('main script, main img[src=x]').count()).toBe(0);
    const links = await page.locator('dd a').evaluateAll((all) => all.map((link) => link.href));
    expect(links).toEqual(['mailto:a@example.com%3Fbcc%3Db%40example.com']);
  });

  test('the page may not parse text as HTML at all', async () => {
    await open('', 'Find a colleague');
    await expect(page.evaluate(() => (document.body.innerHTML = '<b>'))).rejects.toThrow('TrustedHTML');
    await expect.poll(() => complaints).toEqual([expect.stringContaining('TrustedHTML')]);
    complaints.pop();
  });

  test.each([
    { path: 'user/nobody', heading: 'No such person' },
    { path: 'person/rubbish', heading: 'No such person' },
    { path: 'group/rubbish', heading: 'No such group' },
    { path: 'why/rubbish', heading: 'No such group' },
    { path: 'constructor', heading: 'No such page' },
    { path: 'person/%E0', heading: 'No such page' },
    { path: 'search/zzz', heading: 'Nothing matches “zzz”' },
  ])('$path says $heading', ({ path, heading }) => open(path, heading));

  test('hidden attributes are left out', async () => {
    await open(
      'user/ada.okafor',
      'Ada Okafor',
      await ownSite({ hide: { attributes: ['mobile', 'manager'] } }),
    );
    await texts('dt').toEqual(['Email', 'Phone', 'Office', 'Username']);
    await texts('[aria-label=Organisation] p, .notice').toEqual(['No manager or reports are listed.']);
  });

  test('it works beneath a base path', async () => {
    await page.goto(`${await ownSite({ server: { basePath: '/staff' } })}/staff#/user/ada.okafor`);
    await expect.poll(() => page.locator('.profile img').evaluate((image) => image.naturalWidth)).toBe(96);
  });

  test('nothing is wider than a phone', async () => {
    await page.setViewportSize({ width: 340, height: 700 });
    onTestFinished(() => page.setViewportSize({ width: 1280, height: 720 }));
    const width = () => page.evaluate(() => document.documentElement.scrollWidth);
    await open('user/markup', HTML);
    expect(await width()).toBeLessThanOrEqual(340);
    await open('search/ma', 'Results for “ma”');
    expect(await width()).toBeLessThanOrEqual(340);
  });
});

describe('live updates', () => {
  test('a change by ldapmodify appears, and the focus stays where it was', async () => {
    await open('user/ada.okafor', 'Ada Okafor');
    await texts('#live').toEqual(['Live']);
    await page.getByRole('link', { name: 'Priya Raman' }).focus();
    // The first may be seen by the read that follows connecting. The second can come only as an event.
    for (const title of ['Kite Whisperer', 'Head of Clouds']) {
      await slapd.modify(change.set(ADA, 'title', title));
      await texts('.profile > p').toContain(title);
    }
    await texts('a:focus strong').toEqual(['Priya Raman']);
  });

  test('a new report joins the chart, and their page survives a rename but not a delete', async () => {
    await open('user/mateo.ibanez', 'Mateo Ibáñez');
    await slapd.modify(change.person(`cn=Nova Lind,${PEOPLE}`, `cn: Nova Lind\nmanager: ${ADA_MANAGER}\n`));
    await click('link', 'Nova Lind');
    await expectHeading('Nova Lind');
    await slapd.modify(change.move(`cn=Nova Lind,${PEOPLE}`, `cn=Nova Berg,${PEOPLE}`));
    await expectHeading('Nova Berg');
    await slapd.modify(change.remove(`cn=Nova Berg,${PEOPLE}`));
    await expectHeading('No such person');
  });

  test('a page that cannot be read again says so, and keeps what it has', async () => {
    await open('user/oliver.finch', 'Oliver Finch');
    await texts('#live').toEqual(['Live']);
    await page.route('**/graphql', (route) => route.abort());
    await slapd.modify(change.set(personDn('oliver.finch'), 'title', 'Keeper of Keys'));
    await texts('.notice').toEqual([expect.stringContaining('may be out of date')]);
    await expectHeading('Oliver Finch');
    await page.unrouteAll();
    await page.getByRole('button', { name: 'Try again' }).evaluateAll(([button]) => button?.click());
    await texts('.profile > p').toContain('Keeper of Keys');
    await texts('.notice').toEqual([]);
  });

  test('an outage is reported as one, and the page comes back with the directory', async () => {
    const fragile = await startSlapd(WATCHED);
    onTestFinished(fragile.close);
    const origin = await ownSite({ ldap: fragile.ldapSettings });
    await open('', 'Find a colleague', origin);
    await texts('#live').toEqual(['Live']);
    await fragile.stop();
    await texts('#live').toEqual(['Directory down']);
    await page.goto('about:blank');
    await open('user/ada.okafor', 'This page could not be loaded', origin);
    await texts('#live').toEqual(['Directory down']);
    await fragile.start();
    await expectHeading('Ada Okafor');
    await texts('#live').toEqual(['Live']);
  });
});

test('a gateway that wants a login gets one, and the link is then followed', async () => {
  await open('user/ingrid.solberg', 'Sign in', await ownSite({ auth: { login: {} } }));
  await signIn('wrong');
  await texts('[role=alert]').toEqual([expect.stringMatching(/password/)]);
  await signIn(PASSWORD);
  await expectHeading('Ingrid Solberg');
  await texts('#live').toEqual(['Live']);
  await expect.poll(() => page.locator('.profile img').evaluate((image) => image.naturalWidth)).toBe(96);

  await page.reload();
  await click('link', 'Your page');
  await expectHeading('Ada Okafor');
  await box.fill('ingrid sol');
  await names('Suggestions').toEqual(['Ingrid Solberg']);
  await page.getByRole('button', { name: 'Sign out' }).dispatchEvent('click');
  await expectHeading('Sign in');
  expect(await page.locator('#search input').inputValue()).toBe('');
  expect(await page.content()).not.toContain('Ingrid');
  expect(await page.evaluate(() => localStorage.length)).toBe(0);
});

test('an anonymous visitor can sign in, and a sign-out while offline is reported and finished later', async () => {
  const origin = await ownSite({ auth: { login: {}, anonymous: true } });
  await open('search/okafor', 'Results for “okafor”', origin);
  await click('button', 'Sign in');
  await click('button', 'Continue without signing in');
  await expectHeading('Results for “okafor”');
  await click('button', 'Sign in');
  await signIn();
  await page.getByRole('link', { name: 'Your page' }).waitFor();
  // The header is at its widest.
  await page.setViewportSize({ width: 340, height: 700 });
  onTestFinished(() => page.setViewportSize({ width: 1280, height: 720 }));
  await page.route('**/readyz', (route) => route.fulfill({ status: 503 }));
  await page.reload();
  await texts('#live, #account button').toEqual(['Directory down', 'Sign out']);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(340);

  const token = await page.evaluate(() => localStorage.getItem('people-finder.token'));
  const statusOfToken = async () =>
    (await fetch(`${origin}/graphql?query={__typename}`, { headers: { authorization: `Bearer ${token}` } }))
      .status;

  await page.route('**/graphql', (route) => route.abort());
  await click('button', 'Sign out');
  await texts('#warning').toEqual([expect.stringContaining('could not end your session')]);
  expect([page.url(), await page.evaluate(() => localStorage.length)]).toEqual([`${origin}/#/`, 0]);
  expect(await statusOfToken()).toBe(200);
  await page.unrouteAll();
  await texts('#warning').toEqual(['']);
  expect(await statusOfToken()).toBe(401);
  await texts('#account button').toEqual(['Sign in']);
});

test('a gateway with no login offers none', async () => {
  const asked = page.waitForResponse((response) => !!response.request().postData()?.includes('logout'));
  await open('', 'Find a colleague');
  await (await asked).finished();
  await texts('#live').toEqual(['Live']);
  await texts('#account button').toEqual([]);
});
