import { chromium, type Page } from 'playwright-core';
import { findProgram, locate } from '../servers/programs.js';

export interface TestBrowser {
  page: Page;
  /** Requests for any host but 127.0.0.1, which are blocked, and errors that a page raised. */
  complaints: string[];
  close(): Promise<void>;
}

export async function startBrowser(): Promise<TestBrowser> {
  const browser = await chromium.launch({
    executablePath: locate('chromium-browser') ?? locate('google-chrome') ?? findProgram('chromium'),
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  const page = await browser.newPage({ viewport: { width: 1280, height: 720 } });
  const complaints: string[] = [];
  await page.context().route(
    (url) => url.hostname !== '127.0.0.1',
    (route) => {
      complaints.push(`Asked for ${route.request().url()}`);
      return route.abort();
    },
  );
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  return { page, complaints, close: () => browser.close() };
}
