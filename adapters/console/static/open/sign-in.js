const form = document.querySelector("form");
const notice = form.querySelector("[role=alert]");
const query = new URLSearchParams(location.search);
document.title = "Sign in · wardbeat";

function tell(text) {
  notice.textContent = text;
  notice.hidden = false;
}

function goOn() {
  const wanted = new URL(query.get("next") ?? "/", location.origin);
  location.replace(wanted.origin === location.origin ? wanted.href : "/");
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    const response = await fetch(form.action, {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-Requested-With": "wardbeat" },
      body: JSON.stringify({ ...Object.fromEntries(new FormData(form)), cookie: true }),
    });
    if (response.ok) goOn();
    else tell((await response.json()).detail);
  } catch {
    tell("wardbeat does not answer. Check the network, and try again.");
  }
});

if (query.has("ended")) tell("Your session has ended, and this screen shows no beds. Sign in again.");
