// Conveniences only: every page works without this script.
"use strict";

document.documentElement.classList.add("script");

// A server cannot refill a file field. So a form with files is sent from here, and if it comes
// back (with a mistake, or a preview) the chosen files are put into it again.
async function sendKeepingFiles(form, button) {
  const answer = await fetch(form.getAttribute("action"), {
    method: "POST",
    body: new FormData(form, button),
    headers: { "Metrology-Script": "yes" },
  });
  if (answer.status === 204) {
    location.assign(answer.headers.get("Location"));
    return;
  }
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const fresh = page.querySelector("main");
  if (!fresh) throw new Error(`the answer was ${answer.status} ${answer.statusText}`);
  if (!fresh.querySelector("form")) throw new Error(fresh.querySelector("[role=alert]").textContent);
  fresh.querySelectorAll("noscript").forEach((hint) => hint.remove());
  document.querySelector("main").replaceWith(fresh);
  for (const field of form.querySelectorAll("input[type=file]")) {
    document.getElementById(field.id).files = field.files;
  }
  fresh.querySelector("[autofocus]")?.focus();
}

function sayUnsent(form, error) {
  form.querySelector("[role=alert]")?.remove();
  const alert = document.createElement("p");
  alert.className = "notice refused";
  alert.setAttribute("role", "alert");
  alert.textContent = `The form did not get through: ${error.message}`;
  form.prepend(alert);
  alert.scrollIntoView({ block: "center" });
  form.removeAttribute("aria-busy");
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.getAttribute("method") !== "post") return;
  // A second click must not make the change twice.
  if (form.hasAttribute("aria-busy")) {
    event.preventDefault();
    return;
  }
  form.setAttribute("aria-busy", "true");
  if (form.enctype === "multipart/form-data") {
    event.preventDefault();
    sendKeepingFiles(form, event.submitter).catch((error) => sayUnsent(form, error));
  }
});

addEventListener("pageshow", () => {
  document.querySelectorAll("[aria-busy]").forEach((form) => form.removeAttribute("aria-busy"));
});

document.addEventListener("click", (event) => {
  const selector = event.target.dataset?.tick;
  if (selector) document.querySelectorAll(selector).forEach((box) => (box.checked = true));
});

// A file that is dropped anywhere on the page goes to the main file field.
for (const name of ["dragover", "drop"]) {
  document.addEventListener(name, (event) => {
    const field = document.querySelector(".drop input");
    if (!field || event.target.type === "file" || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    if (name === "drop") field.files = event.dataTransfer.files;
  });
}

// What is folded away on the screen belongs on paper.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  folded.forEach((part) => (part.open = true));
  addEventListener("afterprint", () => folded.forEach((part) => (part.open = false)), { once: true });
});
