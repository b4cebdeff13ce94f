// Shows the page that the address names, and keeps it true to the directory.
import { h } from './dom.js';
import { homePage } from './home-page.js';
import { groupPage, searchPage } from './list-pages.js';
import { blank, notFound, quiet } from './parts.js';
import { personPage, userPage } from './person-page.js';

const PAGES = new Map([
  ['', homePage],
  ['person', personPage],
  ['user', userPage],
  ['group', groupPage],
  ['search', searchPage],
]);
const NO_PAGE = { load: async () => ({ data: {}, errors: [] }), render: () => notFound('page') };
/** However busy the directory, a page is read again at most this often. */
const REFRESH_INTERVAL = 750;

function routeOf(hash) {
  const [, name = '', ...rest] = hash.split('/');
  try {
    return { page: PAGES.get(name) ?? NO_PAGE, key: decodeURIComponent(rest.join('/')) };
  } catch {
    return { page: NO_PAGE };
  }
}

const notice = (text) => h('p', { class: 'notice', role: 'alert' }, text);

export function createRouter(main, { onUnauthenticated }) {
  /** `shown` is the answer on show as JSON, if there is one. */
  let visit;
  let request;
  let timer;

  function show(...content) {
    const focused = main.contains(document.activeElement) && document.activeElement;
    main.replaceChildren(...content.filter(Boolean));
    main.ariaBusy = false;
    const title = main.querySelector('h1');
    document.title = `${title.textContent} · People`;
    const twin = [...main.querySelectorAll('a, button')].find(
      ({ id, href }) => focused && id === focused.id && href === focused.href,
    );
    // A screen reader hears of a new page by its heading; but someone who is typing is left alone.
    const isNew = visit.isNew && !document.querySelector('header input:focus')?.value;
    if (visit.isNew) scrollTo(0, history.state?.top ?? 0);
    if (isNew || focused) ((!isNew && twin) || title).focus({ preventScroll: true });
    visit.isNew = false;
  }

  function fail(error) {
    if (error.code === 'UNAUTHENTICATED') return onUnauthenticated();
    const retry = h('button', { class: 'button', onclick: load }, 'Try again');
    if (!visit.shown)
      return show(blank('alert', 'This page could not be loaded', quiet(error.message), retry));
    visit.isStale = true;
    main.querySelector('.notice')?.remove();
    main.prepend(notice([`This page may be out of date. ${error.message}`, retry]));
  }

  async function load() {
    request?.abort();
    const { signal } = (request = new AbortController());
    const { page, key, pages } = visit;
    try {
      const { data, errors } = await page.load({ key, pages, signal });
      const json = JSON.stringify({ data, errors });
      if (signal.aborted || (json === visit.shown && !visit.isStale)) return;
      Object.assign(visit, { shown: json, isStale: false });
      show(
        errors.length > 0 && notice(`Part of this page is missing. ${errors[0].message}`),
        page.render(data, { key, showMore }),
      );
    } catch (error) {
      if (!signal.aborted) fail(error);
    } finally {
      if (!signal.aborted) request = undefined;
    }
  }

  function showMore() {
    visit.pages += 1;
    load();
  }

  function refresh() {
    timer ??= setTimeout(() => {
      timer = undefined;
      // Cutting short each slow read for the next would leave a busy directory's page empty for ever.
      if (request) refresh();
      else load();
    }, REFRESH_INTERVAL);
  }

  function stop() {
    clearTimeout(timer);
    request?.abort();
    visit = request = timer = undefined;
    main.ariaBusy = false;
  }

  // The browser would restore the reader's place before the page is there, so keep it on the way out.
  history.scrollRestoration = 'manual';
  const keepPlace = () => history.replaceState({ top: scrollY, pages: visit?.pages }, '');
  for (const type of ['click', 'submit']) document.addEventListener(type, keepPlace, { capture: true });

  return {
    stop,
    navigate() {
      stop();
      visit = { ...routeOf(location.hash), pages: history.state?.pages ?? 1, isNew: true };
      main.ariaBusy = true;
      load();
    },
    /** Reads the page again if the change may show on it. */
    noteChange(entry) {
      if (!visit) return;
      const isShown = (other) => other && visit.shown.includes(JSON.stringify(other.id));
      const isUnsure = !entry || entry.group || visit.page.isList || !visit.shown || visit.isStale || request;
      if (isUnsure || isShown(entry) || isShown(entry.manager)) refresh();
    },
  };
}
